//! The first MPD, and the ones that follow it.

use super::lanes::Needs;
use super::start::Start;
use super::{Player, Show};
use crate::play::buffering::Buffering;
use crate::play::context::Context;
use crate::play::manifest::{Loaded, Manifest};
use crate::play::programme::{Programme, Succession};
use crate::play::retry::Trouble;
use crate::play::*;
use crate::time::Nanos;

impl Player {
    pub(super) fn load_first(&mut self) {
        let is_due = self
            .manifest_trouble
            .as_ref()
            .is_none_or(|it| self.cx.reached(it.retry_at));
        if self.loader.flight().is_none() && !self.awaits_open && is_due {
            self.loader.fetch(&mut self.cx, false);
        }
    }

    pub(super) fn keep_fresh(&mut self, needs: Needs) {
        let Some(show) = self
            .show
            .as_mut()
            .filter(|_| self.loader.flight().is_none())
        else {
            return;
        };
        let moment = show.programme.moment(&self.cx, show.reach(), needs.starved);
        let refresh = &mut show.programme.refresh;
        refresh.set_doubted(needs.doubted);
        if refresh.due(moment).is_some_and(|due| self.cx.reached(due)) {
            self.loader.fetch(&mut self.cx, refresh.suspects_cache());
        }
    }

    pub(super) fn handle_loaded(&mut self, loaded: Loaded) {
        let cx = &mut self.cx;
        match (loaded, &mut self.show) {
            (Loaded::New(manifest), None) => {
                if manifest.described.is_some() {
                    cx.clock.set_date_url(manifest.presentation.url());
                }
                self.show = Some(Show::new(cx, manifest));
            }
            (Loaded::New(manifest), Some(show)) => show.succeed(cx, manifest),
            (Loaded::Unchanged, Some(show)) => show.programme.note_fetch(cx, show.reach()),
            (Loaded::Unchanged, None) => {}
            (Loaded::Foreign { url, body, error }, None) if cx.router.is_none() => {
                self.awaits_open = true;
                cx.emit(Output::Foreign { url, body, error });
            }
            (Loaded::Foreign { error, .. }, _) => return self.handle_failure(error, Nanos::ZERO),
            (Loaded::Failed { error, retry_after }, _) => {
                return self.handle_failure(error, retry_after);
            }
        }
        self.manifest_trouble = None;
    }

    fn handle_failure(&mut self, error: Error, retry_after: Nanos) {
        let cx = &mut self.cx;
        let trouble = self
            .manifest_trouble
            .get_or_insert_with(|| Trouble::new(cx.now));
        let Some(show) = &mut self.show else {
            let Error::Fetch { cause, .. } = &error else {
                return cx.fail(error);
            };
            let failure = Failure {
                retry_after: Some(retry_after),
                ..cause.clone().into()
            };
            trouble.record(cx.now, &failure, 1, Nanos::SECOND, &mut cx.rng);
            if !cause.is_transient() || trouble.is_exhausted(cause, &cx.config, 1) {
                cx.fail(error);
            }
            return;
        };
        show.programme
            .refresh
            .handle_failure(cx.now, Some(retry_after), &mut cx.rng);
        trouble.attempts = trouble.attempts.saturating_add(1);
        // While segments keep coming, the MPD in hand will do.
        if cx.now - trouble.since.max(show.programme.last_success) > cx.config.patience() {
            cx.fail(error);
        } else if trouble.attempts == 1 {
            cx.warn(format!("the MPD is not updated for now: {error}"));
        }
    }
}

impl Show {
    fn new(cx: &mut Context, manifest: Manifest) -> Self {
        Self {
            programme: Programme::new(cx, manifest),
            lanes: Vec::new(),
            downloads: Vec::new(),
            start: Some(Start::Join),
            selection: None,
            selection_changed: false,
            playhead: None,
            buffering: Buffering::default(),
        }
    }

    /// How far the lanes could get without anything being taken from them.
    pub(super) fn reach(&self) -> Nanos {
        let reaches = self.lanes.iter().filter(|lane| lane.is_driving());
        reaches
            .map(|lane| lane.cursor.position + lane.cursor.step().max(Nanos::SECOND) * 2)
            .max()
            .unwrap_or(Nanos::MAX)
    }

    fn succeed(&mut self, cx: &mut Context, manifest: Manifest) {
        let position = self
            .lanes
            .iter()
            .map(|lane| lane.cursor.position)
            .min()
            .unwrap_or_default();
        let before = (
            self.programme.is_dynamic(),
            self.programme.presentation.end(),
        );
        let succession = self.programme.succeed(cx, manifest, position);
        self.programme.note_fetch(cx, self.reach());
        match succession {
            Succession::Ignored => return,
            Succession::Restarted if self.start == Some(Start::Join) => {}
            Succession::Restarted => self.begin(cx, Start::Rejoin { afresh: true }),
            Succession::Continued { old, moved } => {
                for lane in &mut self.lanes {
                    lane.cursor.carry_over(&self.programme, &old);
                    if moved {
                        lane.outlet.mark_discont();
                    }
                }
                if self.start.is_none() {
                    self.programme.collect_events(cx, self.position(cx));
                    self.withdraw_requests(cx);
                }
            }
        }
        if before
            != (
                self.programme.is_dynamic(),
                self.programme.presentation.end(),
            )
        {
            cx.report(Report::Status);
        }
    }

    /// Cancels requests for segments that the new MPD does not name. An origin may hold them open.
    fn withdraw_requests(&mut self, cx: &mut Context) {
        for index in 0..self.lanes.len() {
            let around = self.surroundings(cx, index);
            let lane = &mut self.lanes[index];
            let Some(at) = self.downloads.iter().position(|it| it.pad == lane.pad()) else {
                continue;
            };
            lane.enter_period(cx, &mut self.programme, around);
            let download = &self.downloads[at];
            let Some(asked) = download.target().filter(|_| download.flight.head.is_none()) else {
                continue;
            };
            let choice = lane
                .cursor
                .ladder
                .as_ref()
                .and_then(|ladder| ladder.find(&asked.choice.id));
            let named = choice.and_then(|choice| lane.cursor.next(&self.programme, choice));
            if named.is_none_or(|it| {
                it.segment.number != asked.segment.number && it.segment.time != asked.segment.time
            }) {
                cx.cancel(&self.downloads.swap_remove(at).flight);
            }
        }
    }
}
