//! The sink's state machine. Frames, commands and the time go in through `handle_*`; files,
//! notices, keyframe requests and the next deadline come out through `poll_*`.

use std::sync::Arc;

use super::batch::Batch;
use super::config::{Config, TrackConfig};
use super::error::Error;
use super::events::{Command, InputPosition, validate_scheme};
use super::input::{Frame, InputStage, InputTrack, KeyRequest, TrackEvent, TrackId};
use super::keys::KeySource;
use super::resumption::Resumption;
use super::state::PresentationState;
use super::timeline::{PeriodTracks, Sequencer};
use crate::log::{Log, debug, info};
use crate::media::MediaKind;
use crate::time::{Nanos, WallTime};

/// An input that ends during an outage gets a last segment of this length, to tell of the end.
const LAST_FILLER: Nanos = Nanos::from_millis(100);
/// A timer that is this late, or a write that takes this long, has kept the input waiting.
const FROZEN: Nanos = Nanos::from_millis(150);
const RECHECK: Nanos = Nanos::from_millis(50);

/// Whether a track is still wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Demand {
    More,
    /// The track, or the whole presentation, has reached its end.
    Enough,
}

#[derive(Debug)]
pub struct Packager {
    config: Arc<Config>,
    input: InputStage,
    sequencer: Sequencer,
    /// Frames change nothing before this track has reached this time, which spares most of them
    /// a look at the other tracks.
    gate: Option<(TrackId, Nanos)>,
    deadline: Option<WallTime>,
    log: Log,
}

impl Packager {
    /// Starts a new presentation.
    pub fn new(config: Config, log: Log, now: WallTime) -> Result<Self, Error> {
        config.validate()?;
        for (scheme, _) in &config.event_schemes {
            validate_scheme(scheme)?;
        }
        let config = Arc::new(config);
        Ok(Self {
            input: InputStage::new(config.clone()),
            sequencer: Sequencer::new(config.clone(), log.clone(), now),
            gate: None,
            deadline: None,
            config,
            log,
        })
    }

    /// Continues an earlier presentation instead. Only before the first frame.
    pub fn resume(&mut self, mut earlier: Resumption, now: WallTime) {
        let keyring = &*self.sequencer.publisher().keyring();
        let own = (self.input.tracks().iter()).filter_map(|it| it.config.key.as_ref());
        earlier.unlock(|stored| Some(keyring.find(stored, own.clone())?.key.clone()));
        self.sequencer.resume(earlier, now);
        self.handle_timeout(now);
    }

    /// Each track's Representation id, whether frames should keep coming for it, and how many have
    /// been left out.
    pub fn inputs(&self) -> impl Iterator<Item = (&str, bool, u64)> {
        let tracks = self.input.tracks().iter();
        tracks.map(|it| {
            (
                it.name(),
                !it.is_sparse() && !it.is_over(),
                it.queue.faults.dropped,
            )
        })
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn state(&self) -> &PresentationState {
        self.sequencer.state()
    }

    /// Whether the presentation takes no more media.
    pub fn is_finished(&self) -> bool {
        self.sequencer.is_finished()
    }

    /// Whether the input has yet to start, or to go on after a stall.
    pub fn is_waiting(&self) -> bool {
        self.sequencer.grid().is_none() || self.input.watchdog.has_stopped()
    }

    /// The running time of the newest audio or video.
    pub fn newest(&self) -> Option<Nanos> {
        self.input.newest()
    }

    /// How far the input has come, in presentation time.
    pub fn position(&self) -> Nanos {
        let tracks = self.sequencer.tracks();
        let head = tracks.paced(&self.input).map(|it| it.queue.head()).min();
        let head = head
            .zip(self.sequencer.grid())
            .map(|(head, grid)| head + grid.offset);
        head.unwrap_or_default().max(self.state().reached())
    }

    /// How far the track has come on the repaired timeline, by which a file is paced.
    pub fn track_position(&self, id: TrackId) -> Option<Nanos> {
        (self.input.get(id)?.position()).filter(|_| !self.config.is_locked())
    }

    /// If this track of a file is far ahead of another, how far that other has come. The caller
    /// may hold the track back for as long as that figure rises.
    pub fn catching_up(&self, id: TrackId) -> Option<Nanos> {
        self.input.catching_up(id, self.sequencer.grid().is_some())
    }

    /// Such a wait has brought no segment, so tracks may get further ahead. False if they already may.
    pub fn widen_lead(&mut self) -> bool {
        let is_new = self.input.widen_lead();
        if is_new {
            debug!(
                self.log,
                "a track has waited in vain, so each may now get three segments ahead"
            );
        }
        is_new
    }

    /// The presentation waits a while for a track that has been added.
    pub fn add_track(
        &mut self,
        kind: MediaKind,
        config: TrackConfig,
        log: Log,
        now: WallTime,
    ) -> TrackId {
        self.input.add(kind, config, log, now)
    }

    /// Checks and sets how the track is described. A change shows in the next Period.
    pub fn configure_track(&mut self, id: TrackId, config: TrackConfig) -> Result<(), Error> {
        self.input
            .configure(id, config, self.sequencer.tracks().get(id).is_some())
    }

    /// Has the next Period use these keys, and starts one if they differ. They are refused unless
    /// every track gets one.
    pub fn handle_keys(&mut self, source: KeySource, now: WallTime) -> Result<(), Error> {
        let keyring = self.sequencer.publisher().keyring();
        let before = keyring.replace_source(Some(source));
        let outcome = self.input.tracks().iter().try_for_each(|it| {
            let key = it
                .repair
                .format()
                .map(|format| keyring.select(&it.config, format, now));
            key.transpose().map(drop)
        });
        if outcome.is_err() {
            keyring.replace_source(before);
        }
        outcome
    }

    /// The pipeline plays, so frames should come.
    pub fn handle_playing(&mut self, now: WallTime) {
        self.input.watchdog.expect_input(now);
        self.handle_timeout(now);
    }

    pub fn handle_command(&mut self, command: Command, now: WallTime) -> Result<(), Error> {
        if self.is_finished() {
            return Err(Error::Event("the presentation has ended".to_owned()));
        }
        let input = InputPosition {
            newest: self.newest(),
            offset: self.input.offset(),
            time: self.position(),
        };
        self.sequencer.publisher().obey(command, input, now)?;
        self.handle_timeout(now);
        Ok(())
    }

    pub fn handle_event(&mut self, id: TrackId, event: TrackEvent, now: WallTime) {
        // A track without a key is refused before any of it can be written.
        if let (TrackEvent::Format(format), Some(track)) = (&event, self.input.get(id))
            && self.sequencer.tracks().get(id).is_none()
            && let Err(error) =
                (self.sequencer.publisher().keyring()).select(&track.config, format, now)
        {
            return self.sequencer.publisher().batch.fail(error);
        }
        let ends = matches!(event, TrackEvent::End | TrackEvent::Release);
        let advances = ends || matches!(event, TrackEvent::Gap(_));
        self.gate
            .take_if(|_| matches!(event, TrackEvent::Format(_)));
        self.input.handle_event(id, event, now);
        let (grid, tracks) = (self.sequencer.grid(), self.sequencer.tracks());
        let filled = grid.and_then(|grid| tracks.filled(id, grid));
        if let Some((track, until)) = self
            .input
            .get_mut(id)
            .zip(filled)
            .filter(|_| ends && !self.config.is_locked())
        {
            track.queue.extend_to(until + LAST_FILLER);
        }
        if advances {
            self.handle_timeout(now);
        }
    }

    pub fn handle_frame(
        &mut self,
        id: TrackId,
        frame: Frame,
        now: WallTime,
    ) -> Result<Demand, Error> {
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.handle_timeout(now);
        }
        let track = self.input.get(id).filter(|it| !it.is_ending());
        let Some(kind) = track.filter(|_| !self.is_finished()).map(|it| it.kind) else {
            return Ok(Demand::Enough);
        };
        let is_starting = self.sequencer.grid().is_none() && self.config.dynamic;
        if kind != MediaKind::Text && self.input.note_arrival(is_starting, now) {
            self.gate = None;
        }
        // The gate knows nothing of these.
        let condition = |track: &InputTrack| {
            let waits = (
                track.is_futile(),
                track.queue.is_empty(),
                track.repair.is_undecided(),
            );
            (track.queue.format_change(), track.flow(), waits)
        };
        let before = self.input.get(id).map(condition);
        self.input.push(id, frame, now)?;
        let after = self.input.get(id).map(condition);
        // A Period can start only at a keyframe, and until then the new format is not heard.
        if kind == MediaKind::Audio
            && before.map(|it| it.0) != after.map(|it| it.0)
            && self.sequencer.tracks().get(id).is_some()
        {
            let videos = self.input.paced_mut().filter(|it| it.is_video());
            videos.for_each(|it| it.queue.keyframes.ask_at_once());
        }
        let track = self
            .input
            .get(id)
            .filter(|it| !it.repair.is_at_discontinuity());
        let gate = self.gate.zip(track);
        let is_gated =
            gate.is_some_and(|((awaited, time), it)| awaited != id || it.queue.head() < time);
        if before != after || !is_gated {
            self.handle_timeout(now);
        }
        for text_only in [true, false] {
            if self
                .input
                .shed(id, text_only, &mut self.sequencer.publisher().batch)
            {
                self.handle_timeout(now);
            }
        }
        let limit = self.config.max_buffered_bytes;
        if let Some(track) = self.input.get(id).filter(|it| it.bytes() > limit) {
            let track = track.name().to_owned();
            return Err(Error::Overflow { track, limit });
        }
        self.sequencer.send_chunks(id, &mut self.input, now);
        // A chunk may have announced an ad marker.
        if self.sequencer.publisher().has_changed() {
            self.handle_timeout(now);
        }
        Ok(match self.input.get(id).is_none_or(InputTrack::is_over) {
            true => Demand::Enough,
            false => Demand::More,
        })
    }

    /// A streaming thread is about to write, or to wait for a write. Its track's silence meanwhile
    /// is the sink's own doing.
    pub fn handle_blocked(&mut self, now: WallTime) {
        self.input.watchdog.block(now);
    }

    pub fn handle_unblocked(&mut self, now: WallTime) {
        if let Some(length) = self.input.watchdog.unblock(now).filter(|&it| it > FROZEN) {
            info!(
                self.log,
                "writing has held the input up for {length}, which may make segments late"
            );
            self.input.excuse(now);
            self.handle_timeout(now);
        }
    }

    /// Does all that can be done now.
    pub fn handle_timeout(&mut self, now: WallTime) {
        // After the process has been frozen, its input is waiting to be read, and needs no filler.
        let late = self.deadline.take().map(|due| now - due);
        if let Some(late) = late.filter(|&it| it > FROZEN && !self.input.watchdog.has_stopped()) {
            info!(
                self.log,
                "the process has not run for {late}, which may make segments late"
            );
            self.input.watchdog.await_waking(now);
        }
        let (config, input, sequencer) = (&self.config, &mut self.input, &mut self.sequencer);
        if input.watchdog.misses_first_frame(now) {
            let text = "no audio or video has arrived yet; check that the source is sending, and \
                        that its pads are linked to the sink";
            sequencer.publisher().batch.warn(text.to_owned());
        }
        let stalled = |it: &&InputTrack| {
            stall_time((config, input), it, sequencer.live_tracks(), now)
                .is_some_and(|at| at <= now)
        };
        let stalled = Vec::from_iter(input.tracks().iter().filter(stalled).map(|it| it.id));
        let others_flow = !(config.dynamic && input.is_quiet(now));
        input.give_up(&stalled, others_flow, &mut sequencer.publisher().batch);
        input.mend(now);

        let awaited = sequencer.advance(input, now);
        // At a discontinuity, any frame may decide.
        let undecided = input
            .tracks()
            .iter()
            .any(|it| it.repair.is_at_discontinuity());
        let stop = sequencer.planned_stop().unwrap_or(Nanos::MAX);
        let stop = sequencer
            .splice_times(input)
            .into_iter()
            .fold(stop, Nanos::min);
        self.gate = awaited
            .filter(|_| !undecided)
            .map(|(id, time)| (id, time.min(stop)));

        let stalls = input
            .tracks()
            .iter()
            .filter_map(|it| stall_time((config, input), it, sequencer.live_tracks(), now));
        let doubts =
            (config.dynamic && input.paced().any(|it| it.repair.is_undecided())).then_some(now);
        let of_input = stalls
            .chain(doubts)
            .chain(input.watchdog.first_due())
            .filter(|_| !sequencer.is_finished());
        let deadline = of_input
            .chain(sequencer.deadline(input, awaited, now))
            .min();
        self.deadline = deadline.map(|at| match at - now {
            // Looking a little earlier too shows up a freeze that ends just as something is due.
            left if left > FROZEN * 2 => at - FROZEN * 2,
            left if left > Nanos::ZERO => at,
            // It has passed without effect, so it is for something that needs a frame as well.
            _ => now + RECHECK,
        });
    }

    /// When `handle_timeout` should be called.
    pub fn poll_deadline(&self) -> Option<WallTime> {
        self.deadline
    }

    pub fn has_output(&self) -> bool {
        self.sequencer.has_output()
    }

    pub fn poll_output(&mut self) -> Batch {
        self.sequencer.publisher().batch.take()
    }

    pub fn poll_key_request(&mut self, id: TrackId) -> Option<KeyRequest> {
        let splices = self.sequencer.splice_times(&self.input);
        let track = self.input.get_mut(id).filter(|it| it.is_video())?;
        let (offset, queue) = (track.offset(), &mut track.queue);
        let head = queue.newest().map_or(Nanos::ZERO, |frames| frames.head());
        let frame = queue.frame_duration().unwrap_or_default();
        if self.config.is_locked() && !queue.has_started() {
            return queue.keyframes.poll_urgent();
        }
        let grid = self.sequencer.keyframe_grid(frame);
        let splice = queue.keyframes.poll_splices(&splices, head, frame);
        match splice.or_else(|| queue.keyframes.poll(grid, head, frame))? {
            KeyRequest::At(time) => Some(KeyRequest::At(time - offset)),
            now => Some(now),
        }
    }
}

/// When the others will go on without this track. One among the tracks of a `live` Period leaves
/// only if browsers would stop at its holes, and only for the sake of others. Under epoch lock none
/// does, since the twin may still have it.
fn stall_time(
    (config, input): (&Config, &InputStage),
    track: &InputTrack,
    live: Option<&PeriodTracks>,
    now: WallTime,
) -> Option<WallTime> {
    let sampler = live.and_then(|tracks| tracks.get(track.id));
    let stays = sampler.is_some_and(|it| it.can_fill() || input.is_quiet(now));
    input
        .watchdog
        .stall_time(input.tracks(), track)
        .filter(|_| !stays && !config.is_locked())
}
