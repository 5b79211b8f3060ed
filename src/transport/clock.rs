//! The machine's wall clock, which the pure modules only ever get as an argument.

use std::time::SystemTime;

use crate::time::WallTime;

pub fn now() -> WallTime {
    SystemTime::now().into()
}
