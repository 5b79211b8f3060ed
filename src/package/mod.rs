//! The sink's decisions. Frames pass from the [`Packager`] through `input`, are placed in Periods
//! by `timeline`, cut by `segmenter` and written by `mux`. The `publisher` keeps the
//! [`PresentationState`], of which every document in `manifest` is a view.

mod batch;
pub mod broadcast;
mod closing;
mod compat;
mod config;
mod error;
mod events;
mod input;
mod keys;
mod manifest;
mod mux;
mod notice;
mod output;
mod packager;
mod publisher;
mod resumption;
mod segmenter;
pub mod state;
mod takeover;
mod timeline;
mod twin;

pub use batch::Batch;
pub use broadcast::Fec;
pub use config::{
    AdMarkers, Addressing, Carriage, ChunkAccess, Config, Delivery, Descriptions, EpochLock,
    TrackConfig, is_language,
};
pub use error::Error;
pub use events::{Command, Standing, TimedEvent};
pub use input::{Frame, KeyRequest, Pacer, TrackEvent, TrackId};
pub use keys::{KeySource, Keys};
pub use notice::{MpdNotice, Notice, Reason, SegmentNotice};
pub use output::{Body, File, FileKind, Output, filler_path, join};
pub use packager::{Demand, Packager};
pub use resumption::Resumption;
pub use state::PresentationState;
pub use takeover::{Found, Takeover};
