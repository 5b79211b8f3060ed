//! What a pad knows of the source that feeds it.

use std::time::{Duration, Instant};

use gst::prelude::*;

use crate::shell;
use crate::time::Nanos;

/// Sources are linked, and learn their latency, while they run.
const ASK_AGAIN: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Upstream {
    asked: Option<Instant>,
    /// `None` if it is not live.
    latency: Option<Nanos>,
}

impl Upstream {
    /// Whether it is time to call `ask` again.
    pub fn is_stale(&self) -> bool {
        self.asked.is_none_or(|then| then.elapsed() >= ASK_AGAIN)
    }

    pub fn ask(pad: &gst::Pad) -> Self {
        let mut query = gst::query::Latency::new();
        let answered = pad.peer_query(&mut query);
        let (live, latency, _) = query.result();
        Self {
            asked: Some(Instant::now()),
            latency: (answered && live).then(|| shell::nanos(latency)),
        }
    }

    pub fn is_live(&self) -> bool {
        self.latency.is_some()
    }

    /// How much later a live frame could have come. A jitter buffer passes frames on at once while
    /// nothing is lost, and uses its whole latency when something is.
    pub fn slack(&self, time: Nanos, now: impl FnOnce() -> Nanos) -> Option<Nanos> {
        let latency = self.latency?;
        Some((time + latency - now()).clamp(Nanos::ZERO, latency))
    }
}
