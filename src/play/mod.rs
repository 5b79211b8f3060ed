//! The source's decisions: what to fetch when, and what to hand on.
//!
//! [`Player`] does no I/O and reads no clock. Its driver tells it what has happened through the
//! `handle_*` methods, carries out what [`Player::poll_output`] returns, and calls that again at
//! [`Player::poll_timeout`]. Every `now` is a monotonic time with any zero.
//!
//! There are three timelines. *MPD time* counts from `availabilityStartTime`. A *position* is MPD
//! time plus a shift that absorbs whatever a later MPD does to its own timeline, so positions only
//! rise. *Running time* is a position plus an offset, which changes at a seek or a rejoin.

mod buffering;
mod catalog;
mod clock;
mod compat;
mod config;
mod demux;
mod download;
mod error;
mod join;
mod manifest;
pub mod mbms;
pub mod notifications;
mod outbox;
mod output;
mod playback;
mod player;
mod request;
mod retry;
mod selection;
mod silence;
mod stream;

pub use clock::{ClockReport, ClockSource};
pub use config::Config;
pub use error::Error;
pub use join::{Seek, Snap};
pub use output::{
    Batch, Frame, Item, Output, PadId, Report, RequestCounts, SegmentReport, ServerEventReport,
    Stats, StreamInfo, Switch, Taken, TimeSegment, TimedEvent, kind_name,
};
pub use playback::Status;
pub use player::Player;
pub use request::{
    Cause, Failure, Head, Method, Progress, Purpose, Redacted, Request, RequestId, ServerDate, Via,
    same_origin,
};
pub use selection::Playhead;
pub use stream::abr::Limits;
