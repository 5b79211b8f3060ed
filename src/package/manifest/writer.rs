//! When the documents are written, and in which order.

use std::sync::Arc;

use bytes::Bytes;

use super::description;
use super::mpd::{MpdType, build_mpd};
use crate::log::{Log, debug};
use crate::mpd::{Mpd, path_as_url};
use crate::package::batch::Batch;
use crate::package::config::{Carriage, Config, Descriptions};
use crate::package::mux::Muxer;
use crate::package::notice::{MpdNotice, Notice, Reason};
use crate::package::output::{FileKind, Output};
use crate::package::state::{Period, PresentationState};
use crate::time::{Nanos, WallTime};

const LONGEST_UNDATED: Nanos = Nanos::from_secs(5);

/// How far the latest change that event 0 announces has come on its way into the segments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum News {
    None,
    Fresh,
    /// Viewers may have that version, though it is not stored yet.
    Carried,
}

#[derive(Debug)]
pub struct ManifestWriter {
    config: Arc<Config>,
    /// Why the MPD must be written next.
    pending: Option<Reason>,
    news: News,
    /// Whether the state has changed since it was stored.
    unsaved: bool,
    /// Files that clients have been told to expect.
    expected: Vec<String>,
    /// The last MPD, if it has yet to get its date.
    undated: Option<(WallTime, Bytes)>,
    log: Log,
}

impl ManifestWriter {
    pub fn new(config: Arc<Config>, log: Log) -> Self {
        Self {
            config,
            pending: None,
            news: News::None,
            unsaved: false,
            expected: Vec::new(),
            undated: None,
            log,
        }
    }

    pub fn pending(&self) -> Option<Reason> {
        self.pending
    }

    pub fn is_stale(&self) -> bool {
        self.unsaved || self.pending.is_some()
    }

    /// Has the MPD written next time. Its `publishTime` is fixed here, because the segments that
    /// announce it are written first. False if there is nobody to tell.
    pub fn change(&mut self, state: &mut PresentationState, reason: Reason, now: WallTime) -> bool {
        let matters = !state.periods.is_empty() && (self.config.dynamic || reason == Reason::Start);
        if matters {
            debug!(self.log, "the MPD is out of date: {}", reason.name());
            let is_first = self.pending.is_none() || self.news == News::Carried && reason.is_news();
            state.mpd.change(now, is_first, reason.is_news());
            if reason.is_news() && reason != Reason::Start && self.pending != Some(Reason::Start) {
                self.news = News::Fresh;
            }
            self.pending = self.pending.max(Some(reason));
        }
        matters
    }

    /// Has the MPD written with the `publishTime` that it has, which under epoch lock is a twin's too.
    pub fn repeat(&mut self, reason: Reason) {
        self.pending = self.pending.max(Some(reason));
    }

    /// True once for each announced change, if its MPD is to go into the segments.
    pub fn take_news(&mut self) -> bool {
        let is_wanted = self.config.inband_mpd && self.config.carriage != Carriage::None;
        let is_due = is_wanted && self.news == News::Fresh;
        if is_due {
            self.news = News::Carried;
        }
        is_due
    }

    /// The segment at this path has been written.
    pub fn note_segment(&mut self, path: &str) {
        self.expected.retain(|it| it != path);
        self.unsaved = true;
    }

    /// Writes the state, and the dynamic MPD if that has changed.
    pub fn write_live(
        &mut self,
        state: &mut PresentationState,
        planned_end: Option<Nanos>,
        batch: &mut Batch,
        now: WallTime,
    ) {
        if self.news == News::Carried {
            self.news = News::None;
        }
        let mpd = self.pending.take().map(|reason| {
            let mut position = now - state.availability_start;
            // Twins renew the described time together, at multiples of the time that it lasts.
            if let Some(ahead) = self.config.described_ahead.filter(|_| state.is_locked) {
                position = position.floor_to(ahead - self.config.described_lead());
                (state.mpd).change(WallTime::from_unix(position), false, false);
            }
            state
                .mpd
                .describe_until(self.config.described_ahead.map(|ahead| position + ahead));
            self.mpd(state, reason, MpdType::Dynamic { planned_end }, batch, now)
        });
        self.write_state(state, batch);
        batch.outputs.extend(mpd);
    }

    /// It goes before the MPD: whatever an MPD has named, a resumed sink must know of.
    fn write_state(&mut self, state: &PresentationState, batch: &mut Batch) {
        if self.config.resumes() {
            let (name, json) = (self.config.state_name(), state.to_json().into());
            batch
                .outputs
                .push(Output::put(name, FileKind::State, json, None));
        }
        self.unsaved = false;
    }

    /// Writes the state, unless it has all segments already.
    pub fn save(&mut self, state: &PresentationState, batch: &mut Batch) {
        if self.unsaved {
            self.write_state(state, batch);
        }
    }

    /// When the last MPD is to be written again, for the sake of its date.
    pub fn deadline(&self) -> Option<WallTime> {
        self.undated.as_ref().map(|it| it.0)
    }

    pub fn redate(&mut self, state: &mut PresentationState, batch: &mut Batch, now: WallTime) {
        // A date that is far ahead shows that the clock has been set back.
        let is_due = |(date, _): &mut (WallTime, _)| *date <= now || *date - now > LONGEST_UNDATED;
        if let Some((date, xml)) = self.undated.take_if(is_due) {
            state.mpd.modified = Some(date.min(now.floor_to(Nanos::SECOND)));
            let name = self.config.mpd_name.clone();
            batch
                .outputs
                .push(Output::put(name, FileKind::Mpd, xml, state.mpd.modified));
        }
    }

    /// Writes an MPD after which no segment comes.
    pub fn write_last(
        &mut self,
        state: &mut PresentationState,
        mpd_type: MpdType,
        batch: &mut Batch,
        now: WallTime,
    ) {
        self.pending = None;
        let mpd = self.mpd(state, Reason::End, mpd_type, batch, now);
        if mpd_type != MpdType::Static {
            self.write_state(state, batch);
        }
        batch.outputs.push(mpd);
        self.expect_next(state, batch);
    }

    fn mpd(
        &mut self,
        state: &mut PresentationState,
        reason: Reason,
        mpd_type: MpdType,
        batch: &mut Batch,
        now: WallTime,
    ) -> Output {
        // Under epoch lock, each sink that starts writes a first MPD, and they may differ.
        let first_date = match state.is_locked {
            true => now.floor_to(Nanos::SECOND),
            false => state.availability_start,
        };
        let later_date = state.mpd.date_file(first_date, now);
        let mpd = match (reason, mpd_type) {
            (Reason::End, MpdType::Dynamic { planned_end }) => {
                self.refer_to_final_mpd(state, planned_end, batch)
            }
            _ => build_mpd(state, &self.config, mpd_type),
        };
        let publish_time = state.mpd.publish_time;
        debug!(
            self.log,
            "the MPD of {publish_time} is written: {}",
            reason.name()
        );
        batch.notices.push(Notice::Mpd(MpdNotice {
            reason,
            dynamic: mpd.dynamic,
            publish_time,
            availability_start_time: state.availability_start,
            position: state.reached(),
            periods: mpd.periods.len(),
        }));
        let xml = Bytes::from(batch.mpd.insert(Box::new(mpd)).to_xml());
        self.undated = later_date.map(|date| (date, xml.clone()));
        let modified = state.mpd.modified;
        Output::put(self.config.mpd_name.clone(), FileKind::Mpd, xml, modified)
    }

    /// Writes the final MPD, and returns a dynamic one that sends the viewers there. In that one, an
    /// end that was not planned stays unstated.
    fn refer_to_final_mpd(
        &self,
        state: &PresentationState,
        planned_end: Option<Nanos>,
        batch: &mut Batch,
    ) -> Mpd {
        let name = format!("{}-end-{}.mpd", self.config.stem(), state.token);
        let xml = build_mpd(state, &self.config, MpdType::Final).to_xml();
        let locations = vec![path_as_url(&name)];
        batch
            .outputs
            .push(Output::put(name, FileKind::FinalMpd, xml.into(), None));
        let open = planned_end.is_none().then(|| state.left_open());
        let shown = open.as_ref().unwrap_or(state);
        Mpd {
            locations,
            ..build_mpd(shown, &self.config, MpdType::Dynamic { planned_end })
        }
    }

    /// Tells the origin which segments come next, and which no longer do.
    pub fn expect_next(&mut self, state: &PresentationState, batch: &mut Batch) {
        self.expect(state, state.periods.back().filter(|it| !it.closed), batch);
    }

    /// Tells it that none comes for now.
    pub fn expect_none(&mut self, state: &PresentationState, batch: &mut Batch) {
        self.expect(state, None, batch);
    }

    fn expect(&mut self, state: &PresentationState, open: Option<&Period>, batch: &mut Batch) {
        let next = Vec::from_iter(open.into_iter().flat_map(|period| {
            let reps = period.representations.iter();
            reps.map(|rep| rep.segment_file(&state.token, period.next_number))
        }));
        let paths = next.iter().map(|file| file.path.clone()).collect();
        let before = std::mem::replace(&mut self.expected, paths);
        let fresh = next.into_iter().filter(|file| !before.contains(&file.path));
        batch.outputs.extend(fresh.map(Output::Expect));
        let withdrawn = before.into_iter().filter(|p| !self.expected.contains(p));
        batch.outputs.extend(withdrawn.map(Output::Withdraw));
    }

    /// Descriptions are written once, with the `first` MPD, and stay for as long as they are true.
    pub fn write_descriptions(
        &self,
        state: &mut PresentationState,
        muxer: &Muxer,
        first: bool,
        batch: &mut Batch,
    ) {
        match description::obstacle(state) {
            _ if self.config.descriptions == Descriptions::None => {}
            Some(obstacle) if first => {
                batch.warn(format!("no moov description is written: {obstacle}"))
            }
            Some(obstacle) => retire_descriptions(state, obstacle, batch),
            None if first => {
                let all = description::build(state, &muxer.first_tracks(), &self.config);
                state.replace_descriptions(all.iter().map(|it| it.0.clone()).collect());
                let (kind, modified) = (FileKind::Description, Some(state.first_start()));
                let put = |(path, body)| Output::put(path, kind, body, modified);
                batch.outputs.extend(all.into_iter().map(put));
            }
            None => {}
        }
    }
}

/// A description that has stopped being true would lead clients to the wrong segments.
pub fn retire_descriptions(state: &mut PresentationState, reason: &str, batch: &mut Batch) {
    let paths = state.replace_descriptions(Vec::new());
    if !paths.is_empty() {
        batch.warn(format!(
            "the moov description cannot express the stream any more, and is removed: {reason}"
        ));
    }
    batch.outputs.extend(paths.into_iter().map(Output::Delete));
}
