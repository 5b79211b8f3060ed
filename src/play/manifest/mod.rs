//! Fetches the MPD, decides when to fetch it again, and carries its timeline over to the next.

mod description;
mod edge;
mod listing;
mod loader;
mod locations;
mod patches;
mod refresh;
mod repair;
pub mod succession;
mod timeline;

pub use loader::{Loaded, Loader, Manifest};
pub use timeline::{Succession, Timeline};
