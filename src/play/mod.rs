//! The source's decisions: what to fetch when, and what to hand on.
//!
//! [`Player`] does no I/O and reads no clock. Its driver tells it what has happened through the
//! `handle_*` methods, carries out what [`Player::poll_output`] returns, and calls that again at
//! [`Player::poll_timeout`]. Every `now` is a monotonic time with any zero.
//!
//! There are three timelines. *MPD time* counts from `availabilityStartTime`. A *position* is MPD
//! time plus a shift that absorbs whatever a later MPD does to its own timeline, so positions only
//! rise. *Running time* is a position plus an offset, which changes at a seek or a rejoin.

mod abr;
mod buffering;
mod clock;
mod config;
mod context;
mod download;
mod error;
mod events;
mod lane;
mod manifest;
pub mod notifications;
mod output;
mod player;
mod programme;
mod refresh;
mod request;
mod retry;
pub mod route;
pub mod routing;
mod store;
mod streams;

pub use abr::Limits;
pub use clock::{ClockReport, ClockSource};
pub use config::Config;
pub use error::Error;
pub use output::*;
pub use player::{Player, Playhead, Seek, Snap, Status};
pub use request::*;
pub use streams::StreamInfo;
