//! What tells one version of the MPD from the next.

use serde::{Deserialize, Serialize};

use crate::time::{Nanos, WallTime};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MpdVersion {
    pub publish_time: WallTime,
    /// The `publishTime` of the version before this one.
    #[serde(default)]
    pub replaced: WallTime,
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
        if first {
            self.replaced = self.publish_time;
        }
        let soonest = self.publish_time + Nanos::MILLISECOND * first.into();
        self.publish_time = now.floor_to(Nanos::MILLISECOND).max(soonest);
        if is_news {
            self.news_time = self.publish_time;
        }
    }

    /// The first file's date is the start time. Each later one needs a date of its own, or a web
    /// server would answer 304 for it. No date may lie in the future (RFC 9110, 8.8.2.1), so if the
    /// right one does, that is returned: the file is to be written again then.
    pub fn date_file(&mut self, availability_start: WallTime, now: WallTime) -> Option<WallTime> {
        let second = now.floor_to(Nanos::SECOND);
        let right = match self.modified {
            None => availability_start.ceil_to(Nanos::SECOND),
            Some(last) if last == second => second + Nanos::SECOND,
            Some(_) => second,
        };
        self.modified = Some(right.min(second));
        (right > second).then_some(right)
    }

    pub fn describe_until(&mut self, time: Option<Nanos>) {
        self.described = time.map(|time| time.ceil_to(Nanos::MILLISECOND));
    }
}
