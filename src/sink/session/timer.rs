//! Wakes the packager at its deadlines, from the shared runtime.

use std::sync::Arc;

use super::{Session, Shared};
use crate::time::{Nanos, WallTime};
use crate::transport::clock;
use crate::transport::sync::lock;

/// A timer sleeps no longer than this, in case the wall clock is stepped meanwhile.
const LONGEST_SLEEP: Nanos = Nanos::from_secs(5);

impl Session {
    /// Makes sure that the timer wakes no later than the packager wants.
    pub(super) fn arm(self: &Arc<Self>, shared: &mut Shared) {
        let Some(deadline) = shared.packager.poll_deadline() else {
            return;
        };
        match shared.armed {
            Some(armed) if armed <= deadline => return,
            Some(_) => self.rearm.notify_one(),
            None => self.spawn(self.clone().run_timer()),
        }
        shared.armed = Some(deadline);
    }

    async fn run_timer(self: Arc<Self>) {
        loop {
            let now = clock::now();
            let (due, wake) = {
                let mut shared = lock(&self.shared);
                let deadline = shared.packager.poll_deadline();
                let ahead = deadline.filter(|&deadline| deadline > now);
                let wake = ahead.unwrap_or(WallTime::MAX).min(now + LONGEST_SLEEP);
                shared.armed = Some(wake);
                (ahead != deadline, wake)
            };
            if due {
                self.command(|packager, now| packager.handle_timeout(now));
            }
            let _ = tokio::time::timeout((wake - now).to_std(), self.rearm.notified()).await;
        }
    }
}
