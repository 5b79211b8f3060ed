//! Keeps the state, the events in the segments and the manifests in step with one another. It works
//! in presentation time, and knows nothing of queues or keyframes.
//!
//! Segments are finished first and released later. In between, Periods are closed and opened, so
//! that the segments can announce what follows them.

use std::collections::HashSet;
use std::sync::Arc;

use super::batch::Batch;
use super::closing::{Closing, Step};
use super::compat;
use super::config::{Addressing, Config, Descriptions};
use super::error::Error;
use super::events::{Command, Commands, End, Horizon, InbandEvents, InputPosition, WaitingSplices};
use super::input::{Flow, InputStage, InputTrack};
use super::manifest::{
    Ending, ManifestWriter, MpdType, PlaylistWriter, build_mpd, retire_descriptions,
};
use super::mux::{Keyring, Muxer, Part, PendingSegment, Sampler};
use super::notice::{Notice, Reason};
use super::output::Output;
use super::resumption::{Resumption, stored_files};
use super::state::{Period, PresentationState, Template};
use super::twin::Twin;
use crate::log::{Log, debug, info};
use crate::time::{Nanos, WallTime};

/// A scheduled update is written this much early, so that it is there when clients come for it.
const SCHEDULE_LEAD: Nanos = Nanos::from_millis(150);

#[derive(Debug)]
pub(super) struct Publisher {
    config: Arc<Config>,
    state: PresentationState,
    muxer: Muxer,
    commands: Commands,
    events: InbandEvents,
    manifests: ManifestWriter,
    playlists: PlaylistWriter,
    closing: Closing,
    twin: Option<Twin>,
    pub batch: Batch,
    log: Log,
}

impl Publisher {
    pub fn new(config: Arc<Config>, log: Log, now: WallTime) -> Self {
        let mut state = PresentationState::new(&config, now);
        for (scheme, value) in &config.event_schemes {
            state.declare(scheme, value);
        }
        Self {
            state,
            muxer: Muxer::new(config.clone()),
            commands: Commands::new(config.clone(), log.clone(), now),
            events: InbandEvents::default(),
            playlists: PlaylistWriter::new(config.clone(), log.clone()),
            manifests: ManifestWriter::new(config.clone(), log.clone()),
            closing: Closing::default(),
            twin: config.is_locked().then(|| Twin::new(config.clone())),
            batch: Batch::default(),
            config,
            log,
        }
    }

    /// Takes over from a sink that stopped without finishing. Its last Period stays open if there
    /// are stand-ins for its tracks.
    pub fn resume(&mut self, earlier: Resumption, now: WallTime) {
        let (state, batch) = (&mut self.state, &mut self.batch);
        state.resume(earlier.state);
        info!(
            self.log,
            "the presentation is resumed from {}",
            state.reached()
        );
        batch
            .outputs
            .extend(stored_files(state, &self.config).map(Output::Adopt));
        self.playlists.resume(state, batch);
        if self.config.descriptions == Descriptions::None {
            retire_descriptions(state, "moov-description is not set any more", batch);
        }
        if state.is_locked {
            return;
        }
        let Some(period) = state
            .periods
            .back()
            .filter(|_| !earlier.stand_ins.is_empty())
        else {
            return self.edit_period(Period::interrupt);
        };
        self.muxer
            .resume(period, earlier.stand_ins, earlier.inits, batch);
        self.change(Reason::Resume, now);
        self.adopt_segments(earlier.later, now);
    }

    /// Takes on the segments that were stored after the state. Only those that they lack are written.
    fn adopt_segments(&mut self, (paths, count): (HashSet<String>, u64), now: WallTime) {
        for _ in 0..count {
            if let Some(period) = self.live_period() {
                let (from, to) = period.next_interval();
                let stored_end = self.muxer.stored_end().filter(|_| period.timeline);
                let segments = self.fill((from, stored_end.unwrap_or(to)), Nanos::ZERO);
                self.release(segments, false, now);
                self.edit_period(Period::forget_layouts);
            }
        }
        self.batch.adopt(&paths);
    }

    /// Passes over the segments that have left the window unwritten by `position`.
    pub fn skip_expired(&mut self, position: Nanos) {
        let window = (self.playlists.retention(&self.state)).or(self.config.window());
        let expired = window.map(|it| self.state.skip_to(position - it));
        (self.batch.outputs).extend(expired.into_iter().flatten().map(Output::Delete));
    }

    /// Whether these tracks could go on in the Period that was resumed.
    pub fn can_continue(
        &mut self,
        tracks: &[(&InputTrack, &Sampler)],
        template: Template,
        now: WallTime,
    ) -> bool {
        self.live_period().is_some() && self.muxer.can_relieve(tracks, &self.state, template, now)
    }

    /// Has them do so.
    pub fn continue_with(&mut self, samplers: &mut [Sampler], input: &InputStage) {
        for sampler in samplers {
            let track = self.state.periods.back().zip(input.get(sampler.id));
            if let Some(index) = track.and_then(|(period, it)| period.index_of(it.name())) {
                self.muxer.relieve(index, sampler);
            }
        }
        self.muxer.dismiss_stand_ins();
    }

    /// Ends segments that cover `interval` with no input.
    pub fn fill(&mut self, interval: (Nanos, Nanos), late: Nanos) -> Vec<PendingSegment> {
        let parts = self.muxer.filler(interval);
        self.finish_segments(&parts, interval, late)
    }

    pub fn keyring(&mut self) -> &mut Keyring {
        &mut self.muxer.keyring
    }

    pub fn state(&self) -> &PresentationState {
        &self.state
    }

    /// The last Period, while a dynamic MPD may be written for it.
    pub fn live_period(&self) -> Option<&Period> {
        let is_live = self.config.dynamic && compat::keeps_dash_js_playing(&self.state);
        self.state.periods.back().filter(|_| is_live)
    }

    pub fn planned_end(&self) -> Option<Nanos> {
        self.events.end().map(|end| end.time)
    }

    /// Has the MPD written again, and the segments say so.
    fn change(&mut self, reason: Reason, now: WallTime) {
        let date = (self.twin.as_ref()).map_or(now, |it| it.date_of(reason, &self.state));
        self.change_as_of(reason, date);
    }

    fn change_as_of(&mut self, reason: Reason, date: WallTime) {
        if !self.manifests.change(&mut self.state, reason, date) {
            return;
        }
        if reason.is_news() {
            self.events.note_news(None);
        }
        if reason >= Reason::PlannedEnd && self.manifests.pending() != Some(Reason::Start) {
            self.events.expire_mpd(&self.state, &self.config);
        }
    }

    pub fn obey(
        &mut self,
        mut command: Command,
        input: InputPosition,
        now: WallTime,
    ) -> Result<(), Error> {
        if let Some(twin) = &mut self.twin {
            twin.share(&mut command, input, now)?;
        }
        let targets = (&mut self.state, &mut self.events);
        if let Some(reason) = (self.commands).obey(command, input, targets, &mut self.batch)? {
            self.change(reason, now);
        }
        Ok(())
    }

    pub fn place_events(&mut self, horizon: Horizon, now: WallTime) {
        let targets = (&mut self.state, &mut self.events);
        if let Some(reason) = self.commands.place(horizon, targets, &mut self.batch) {
            self.change(reason, now);
        }
    }

    pub fn waiting_splices(&self) -> &WaitingSplices {
        self.commands.splices()
    }

    pub fn list_splices(&mut self, times: (Nanos, Nanos), start: Nanos, now: WallTime) {
        if let Some(reason) = self.commands.list_splices(times, start, &mut self.state) {
            self.change(reason, now);
        }
    }

    /// Moves the whole presentation on the wall clock.
    pub fn move_start(&mut self, availability_start: WallTime, now: WallTime) {
        self.state.availability_start = availability_start;
        retire_descriptions(&mut self.state, "the start time has moved", &mut self.batch);
        self.change(Reason::Clock, now);
    }

    /// Ties the presentation to the wall clock and to media time, before its first Period.
    pub fn begin(&mut self, availability_start: WallTime, media_time_offset: Nanos) {
        self.state.availability_start = availability_start;
        self.state.media_time_offset = media_time_offset;
    }

    /// Opens a Period at `start`, with this first number and template.
    pub fn open_period(
        &mut self,
        tracks: &[(&InputTrack, &Sampler)],
        start: Nanos,
        addressing: (u64, Template),
        now: WallTime,
    ) {
        let reason = match self.state.periods.is_empty() {
            true => Reason::Start,
            false => Reason::Period,
        };
        let all = self
            .muxer
            .open_period(tracks, &mut self.state, addressing, &mut self.batch, now);
        self.state
            .open_period(start, addressing.0, addressing.1, all);
        self.change(reason, now);
    }

    /// Has these tracks go on at `start` with this number, where the segments before that are
    /// another sink's. The Period stays if it has the same tracks. Keys are those for `point`.
    pub fn join(
        &mut self,
        tracks: &[(&InputTrack, &Sampler)],
        (start, point): (Nanos, WallTime),
        (number, template): (u64, Template),
        now: WallTime,
    ) {
        let (state, batch) = (&mut self.state, &mut self.batch);
        let all = (self.muxer).open_period(tracks, state, (number, template), batch, point);
        if state.periods.is_empty() {
            state.open_period(self.config.margin(), 1, template, all.clone());
            self.manifests.repeat(Reason::Start);
        }
        self.playlists.prepare(state);
        if (state.periods.back()).is_some_and(|it| it.next_number < number) {
            self.skip_expired(start);
            self.edit_period(|it| it.pass_to(number, start));
            // The location may have them, from a twin or an earlier run.
            (self.batch.outputs).extend(self.state.files().map(Output::Adopt));
        }
        if (self.state.periods.back()).is_some_and(|it| it.has_just(&all)) {
            return self.manifests.repeat(Reason::Resume);
        }
        self.edit_period(|it| it.close(start));
        self.state.open_period(start, number, template, all);
        self.change(Reason::Period, now);
    }

    /// Under epoch lock, leaves the viewers to a twin until there are segments again.
    pub fn stand_back(&mut self) {
        (self.twin.iter_mut()).for_each(|it| it.defer(true, &mut self.batch));
        self.manifests.save(&self.state, &mut self.batch);
        self.manifests.expect_none(&self.state, &mut self.batch);
    }

    pub fn edit_period(&mut self, edit: impl FnOnce(&mut Period)) {
        self.state.periods.back_mut().map(edit);
    }

    /// Takes what a track's next segment shows of it. With `drained`, all tracks end there.
    pub fn review(&mut self, track: &InputTrack, sampler: &Sampler, drained: bool, now: WallTime) {
        let Some(period) = self.state.periods.back_mut() else {
            return;
        };
        // One empty segment bridges tracks that end a little apart.
        match sampler.missing() {
            _ if !track.is_over() || !track.queue.is_empty() => {}
            1 if track.flow() == Flow::Ended && !drained => {
                self.batch.warn(format!(
                    "{} has ended before the other tracks",
                    track.name()
                ));
            }
            2.. if !self.config.dynamic => {
                period.end_track(track.name(), self.config.addressing == Addressing::Auto)
            }
            _ => {}
        }
        if track.is_video() && self.muxer.describe(track, sampler, period) {
            self.change(Reason::Content, now);
        }
    }

    /// Puts the MPD into the segments that announce it. It must name the `unwritten` ones too.
    fn carry_mpd(&mut self, unwritten: &[PendingSegment]) {
        if self.live_period().is_none() || !self.manifests.take_news() {
            return;
        }
        let (mut state, planned_end) = (self.state.clone(), self.planned_end());
        for (index, entry) in unwritten.iter().map(PendingSegment::entry) {
            state.add_segment(index, entry, true);
        }
        let xml = build_mpd(&state, &self.config, MpdType::Dynamic { planned_end }).to_xml();
        if !self.events.carry_mpd(xml.as_ref(), &state) {
            debug!(self.log, "the MPD is too large for the segments to carry");
        }
    }

    pub fn write_chunk(&mut self, part: &Part) {
        self.carry_mpd(&[]);
        let (state, batch) = (&self.state, &mut self.batch);
        let events = self.events.boxes(state, &self.config);
        if let Some(index) = self.muxer.write_chunk(part, state, events, batch) {
            (self.playlists).serve((state, &self.muxer), Some(index), batch);
        }
    }

    /// Whether the live MPD must be written again.
    pub fn has_changed(&self) -> bool {
        self.manifests.pending().is_some() && self.live_period().is_some()
    }

    /// Ends segments that cover `interval`, and come `late` after their advertised time.
    pub fn finish_segments(
        &mut self,
        parts: &[Part],
        interval: (Nanos, Nanos),
        late: Nanos,
    ) -> Vec<PendingSegment> {
        self.muxer
            .finish_segments(parts, &mut self.state, (interval, late), &mut self.batch)
    }

    /// Writes finished segments. `last` says that they end their Period.
    pub fn release(&mut self, segments: Vec<PendingSegment>, last: bool, now: WallTime) {
        if segments.is_empty() {
            return;
        }
        if self.muxer.take_outgrown() {
            self.change(Reason::Bandwidth, now);
        }
        if self.state.periods.back().is_some_and(|it| it.timeline) {
            self.change(Reason::Timeline, now);
        }
        self.carry_mpd(&segments);
        let events = self.events.boxes(&self.state, &self.config);
        let (end, stored) = (self.state.reached(), self.state.filler.len());
        for segment in segments {
            self.manifests.note_segment(segment.path());
            (self.state.filler).extend(segment.filler_paths().map(|it| (end, it.to_owned())));
            if let Some((index, entry)) = segment.write(events, last, &mut self.batch, &self.log) {
                self.state.add_segment(index, entry, self.config.dynamic);
            }
        }
        let withholds = self.state.filler.len() > stored;
        (self.twin.iter_mut()).for_each(|it| it.defer(withholds, &mut self.batch));
        // An event that came after a segment's last chunk must be in the next segment.
        let least = 1 + u32::from(self.config.live_chunk().is_some());
        self.events.note_segments(self.state.reached(), least, now);
    }

    /// When a document must be written even if no segment is.
    pub fn deadline(&self) -> Option<WallTime> {
        let scheduled = self.events.next_update().map(|at| at - SCHEDULE_LEAD);
        let due = scheduled.into_iter().chain(self.described_until());
        let due = due.filter(|_| self.live_period().is_some());
        due.chain(self.manifests.deadline()).min()
    }

    fn described_until(&self) -> Option<WallTime> {
        Some(
            self.state.availability_start + self.state.mpd.described?
                - self.config.described_lead(),
        )
    }

    /// Writes whatever the changes since the last commit call for, and deletes what has expired.
    pub fn commit(&mut self, now: WallTime) {
        if self.manifests.pending().is_none() {
            self.manifests.redate(&mut self.state, &mut self.batch, now);
        }
        let Some(duration) = self.live_period().map(|it| it.segment_duration.nanos()) else {
            return;
        };
        while let Some(at) = self
            .events
            .next_update()
            .filter(|&at| at - SCHEDULE_LEAD <= now)
        {
            let add_info = self.events.take_update();
            self.change_as_of(
                Reason::Scheduled,
                if self.twin.is_some() { at } else { at.max(now) },
            );
            self.events.note_news(add_info);
        }
        if self.described_until().is_some_and(|until| until <= now) {
            self.change(Reason::Described, now);
        }
        if !self.manifests.is_stale() {
            return;
        }
        // A segment stays available for its own duration beyond the window (ISO/IEC 23009-1,
        // 5.3.9.5.3). A second covers requests under way, and clocks that are a little off.
        let position = now - self.state.availability_start;
        self.playlists.prepare(&mut self.state);
        let for_hls = self.playlists.horizon(&self.state, position);
        let horizon = self.config.window().map(|depth| {
            (position - depth - duration - Nanos::SECOND).min(for_hls.unwrap_or(Nanos::MAX))
        });
        let listed = |it: &Period| it.timeline.then_some(it.first_kept);
        let before = Vec::from_iter(self.state.periods.iter().map(listed));
        let expired = horizon.map_or_else(Vec::new, |horizon| self.state.expire(horizon));
        if self.state.periods.iter().map(listed).ne(before) {
            self.change(Reason::Window, now);
        }
        let planned_end = self.planned_end();
        let (state, manifests, batch) = (&mut self.state, &mut self.manifests, &mut self.batch);
        if let Some(reason) = manifests.pending() {
            manifests.write_descriptions(state, &self.muxer, reason == Reason::Start, batch);
        }
        manifests.write_live(state, planned_end, batch, now);
        self.write_playlists(Ending::No);
        (self.batch.outputs).extend(expired.into_iter().map(Output::Delete));
        self.manifests.expect_next(&self.state, &mut self.batch);
    }

    /// Writes the `last` segments, which tell of the end. Returns when to call `finish`, or `None`
    /// if that has been done.
    pub fn end(&mut self, last: Vec<PendingSegment>, now: WallTime) -> Option<WallTime> {
        if let count @ 1.. = self.commands.waiting() {
            self.batch.warn(format!(
                "{count} events lie beyond the end, and are left out"
            ));
        }
        let (time, planned) = (self.state.reached(), self.events.end());
        let planned_end = planned.map(|_| time);
        let add_info = planned.and_then(|it| it.add_info.clone());
        self.events.set_end(Some(End { time, add_info }));
        self.change(Reason::End, now);
        self.release(last, true, now);
        let delay = compat::static_mpd_delay(&self.config, &self.state);
        let is_final = compat::ends_with_final_mpd(&self.config);
        let untold =
            (planned_end.is_none()).then_some(delay.filter(|_| !is_final).unwrap_or_default());
        let events = self.events.boxes(&self.state, &self.config);
        self.muxer
            .write_spares(&self.state, untold, events, &mut self.batch);
        self.state.ended = true;
        self.playlists.prepare(&mut self.state);
        self.closing = Closing::new(&self.config, &self.state, now);
        if let Some(delay) = delay {
            debug!(
                self.log,
                "segments have expired, so the static MPD waits {delay} for the players"
            );
            let referring = MpdType::Dynamic { planned_end };
            self.write_last(if is_final { MpdType::Final } else { referring }, now);
        }
        self.finish(now)
    }

    /// Ends the playlists and makes the MPD static, each when it is due. Returns when to call this
    /// again.
    pub fn finish(&mut self, now: WallTime) -> Option<WallTime> {
        while let Some(step) = self.closing.take_due(now) {
            match step {
                Step::Playlists(ending) => {
                    self.manifests.save(&self.state, &mut self.batch);
                    self.write_playlists(ending);
                }
                Step::StaticMpd => {
                    if self.manifests.pending().is_none() {
                        self.change(Reason::End, now);
                    }
                    self.write_last(MpdType::Static, now);
                }
            }
            // Until then, the next sink could finish with the state what a killed one has not.
            if self.closing.next_time().is_none() && self.config.resumes() {
                (self.batch.outputs).push(Output::Delete(self.config.state_name()));
            }
        }
        self.manifests.redate(&mut self.state, &mut self.batch, now);
        let again = self.closing.next_time().into_iter();
        let again = again.chain(self.manifests.deadline()).min();
        self.batch
            .notices
            .extend(again.is_none().then_some(Notice::Finished));
        again
    }

    fn write_playlists(&mut self, ending: Ending) {
        self.playlists.write(&self.state, ending, &mut self.batch);
        (self.playlists).serve((&self.state, &self.muxer), None, &mut self.batch);
    }

    fn write_last(&mut self, mpd_type: MpdType, now: WallTime) {
        let (state, batch) = (&mut self.state, &mut self.batch);
        let first = state.mpd.modified.is_none();
        self.manifests
            .write_descriptions(state, &self.muxer, first, batch);
        self.manifests.write_last(state, mpd_type, batch, now);
    }
}
