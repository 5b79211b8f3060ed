//! The sink's decisions: where to cut, which Periods there are, and which events go where.
//!
//! [`Packager`] queues the frames and decides in running time. It hands samples to the publisher,
//! which keeps the [`Record`] and makes files of it in presentation time.

mod bandwidth;
pub mod broadcast;
mod bulletin;
mod captions;
mod config;
mod cut;
mod description;
mod drift;
mod error;
mod events;
mod input;
mod keyframes;
mod lane;
mod lineup;
mod manifest;
mod notice;
mod output;
mod pace;
mod packager;
mod publisher;
pub mod record;
mod rhythm;
mod sampler;
mod takeover;

pub use broadcast::Fec;
pub use config::{
    Addressing, Carriage, ChunkAccess, Config, Delivery, Descriptions, TrackConfig, is_language,
};
pub use error::Error;
pub use events::{Standing, TimedEvent};
pub use input::{Frame, TrackId};
pub use keyframes::KeyRequest;
pub use notice::{MpdNotice, Notice, Reason, SegmentNotice};
pub use output::{Body, Content, File, FileKind, Output};
pub use pace::Pacer;
pub use packager::{Intake, Packager, token_for};
pub use record::Record;
pub use takeover::{Found, Takeover};
