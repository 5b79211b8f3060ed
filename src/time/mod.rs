//! Integer time: durations, wall time, media ticks, NTP, and their XML spellings.
//!
//! Arithmetic saturates, because the operands come from the network.

mod nanos;
mod ntp;
mod text;
mod throttle;
mod ticks;
mod wall;

pub use nanos::Nanos;
pub use ntp::Ntp;
pub use text::ParseTimeError;
pub(crate) use throttle::{Throttle, WARNING_INTERVAL};
pub use ticks::{Ticks, Timescale};
pub use wall::WallTime;

fn saturate(value: i128) -> i64 {
    value.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}
