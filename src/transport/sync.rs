//! Locking that cannot panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// One thread's panic must not spread to every other that shares the state.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
