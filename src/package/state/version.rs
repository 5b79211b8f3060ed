//! What tells one version of the MPD from the next.

use serde::{Deserialize, Serialize};

use crate::time::{Nanos, WallTime};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MpdVersion {
    pub publish_time: WallTime,
    /// The `publishTime` of the last change that event 0 announces.
    pub news_time: WallTime,
    /// `Last-Modified`, once there is an MPD.
    pub modified: Option<WallTime>,
    /// `PresentationTimeDescribed`.
    pub described: Option<Nanos>,
}

impl MpdVersion {
    /// Dates a change. One that is `first` begins a new version.
    pub fn change(&mut self, now: WallTime, first: bool, is_news: bool) {
        let soonest = self.publish_time + Nanos::MILLISECOND * first.into();
        self.publish_time = now.floor_to(Nanos::MILLISECOND).max(soonest);
        if is_news {
            self.news_time = self.publish_time;
        }
    }

    /// The first file's date is the start time. Each later one needs a date of its own, or a web
    /// server would answer 304 for it.
    pub fn date_file(&mut self, availability_start: WallTime, now: WallTime) -> Option<WallTime> {
        self.modified = Some(match self.modified {
            None => availability_start.ceil_to(Nanos::SECOND),
            Some(last) => now.floor_to(Nanos::SECOND).max(last + Nanos::SECOND),
        });
        self.modified
    }

    pub fn describe_until(&mut self, time: Option<Nanos>) {
        self.described = time.map(|time| time.ceil_to(Nanos::MILLISECOND));
    }
}
