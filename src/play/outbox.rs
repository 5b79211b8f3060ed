//! What the player's parts have to say to the driver, and when they want their next turn.

use std::collections::VecDeque;

use super::download::Network;
use super::error::Error;
use super::output::{Output, Report, Stats};
use crate::log::Log;
use crate::time::Nanos;

/// So many warnings are remembered, in order not to repeat them.
const REMEMBERED_WARNINGS: usize = 256;

#[derive(Default)]
pub struct Outbox {
    pub network: Network,
    /// All but the counts of requests, which the network keeps.
    pub stats: Stats,
    pub log: Log,
    queue: VecDeque<Output>,
    now: Nanos,
    wake: Option<Nanos>,
    failed: bool,
    warned: VecDeque<String>,
}

impl Outbox {
    pub fn new(log: Log, now: Nanos) -> Self {
        Self {
            network: Network::new(log.clone()),
            log,
            now,
            wake: Some(now),
            ..Self::default()
        }
    }

    pub fn now(&self) -> Nanos {
        self.now
    }

    pub fn set_now(&mut self, now: Nanos) {
        self.now = self.now.max(now);
    }

    pub fn wake(&self) -> Option<Nanos> {
        self.wake
    }

    /// True once for each time that a turn has come due.
    pub fn take_turn(&mut self) -> bool {
        self.wake.take_if(|wake| *wake <= self.now).is_some()
    }

    pub fn has_failed(&self) -> bool {
        self.failed
    }

    /// Requests come last, and not at all after a failure.
    pub fn pop(&mut self) -> Option<Output> {
        let request = || self.network.pop().filter(|_| !self.failed);
        self.queue.pop_front().or_else(request)
    }

    /// The pads have been flushed.
    pub fn drop_items(&mut self) {
        self.queue
            .retain(|output| !matches!(output, Output::Item(..)));
    }

    pub fn wake_at(&mut self, time: Nanos) {
        self.wake = Some(self.wake.map_or(time, |wake| wake.min(time)));
    }

    /// Has the player look again before it rests.
    pub fn again(&mut self) {
        self.wake_at(self.now);
    }

    /// Whether `time` has come. If not, the player will look again then.
    pub fn reached(&mut self, time: Nanos) -> bool {
        if time > self.now {
            self.wake_at(time);
        }
        time <= self.now
    }

    pub fn report(&mut self, report: Report) {
        self.emit(Output::Report(report));
    }

    pub fn warn(&mut self, text: impl ToString) {
        self.report(Report::Warning(text.to_string()));
    }

    /// For faults that every MPD or segment repeats.
    pub fn warn_once(&mut self, text: String) {
        self.warn_once_of(&text, &text);
    }

    /// The same, where the `text` for one `kind` of fault differs from time to time.
    pub fn warn_once_of(&mut self, kind: &str, text: impl ToString) {
        if !self.warned.iter().any(|it| it == kind) {
            if self.warned.len() == REMEMBERED_WARNINGS {
                self.warned.pop_front();
            }
            self.warn(text);
            self.warned.push_back(kind.to_owned());
        }
    }

    pub fn fail(&mut self, error: Error) {
        self.emit(Output::Error(error));
        self.failed = true;
    }

    pub fn emit(&mut self, output: Output) {
        if !self.failed {
            self.queue.push_back(output);
        }
    }
}
