//! Waits for the packager's deadlines, on the shared runtime.

use std::sync::Mutex;

use tokio::sync::Notify;

use crate::time::{Nanos, WallTime};
use crate::transport::clock;
use crate::transport::sync::lock;

/// A timer sleeps no longer than this, in case the wall clock is stepped meanwhile.
const LONGEST_SLEEP: Nanos = Nanos::from_secs(5);

#[derive(Default)]
pub struct Timer {
    /// The deadline, and when the timer next wakes. The latter is `None` before it has started.
    times: Mutex<(Option<WallTime>, Option<WallTime>)>,
    sooner: Notify,
}

impl Timer {
    /// True for the first deadline, from which on someone must wait for [`Self::expiry`].
    pub fn set(&self, deadline: Option<WallTime>) -> bool {
        let (wanted, wake) = &mut *lock(&self.times);
        *wanted = deadline;
        let sooner = deadline.filter(|&deadline| wake.is_none_or(|wake| deadline < wake));
        sooner.is_some_and(|deadline| {
            self.sooner.notify_one();
            wake.replace(deadline).is_none()
        })
    }

    pub async fn expiry(&self) {
        loop {
            let now = clock::now();
            let wake = match &mut *lock(&self.times) {
                (Some(deadline), _) if *deadline <= now => return,
                (deadline, wake) => {
                    *wake.insert(deadline.unwrap_or(WallTime::MAX).min(now + LONGEST_SLEEP))
                }
            };
            let _ = tokio::time::timeout((wake - now).to_std(), self.sooner.notified()).await;
        }
    }
}
