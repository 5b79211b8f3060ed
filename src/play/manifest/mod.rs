//! Fetches the MPD, decides when to fetch it again, and carries its timeline over to the next.

mod description;
mod loader;
mod refresh;
pub mod succession;
mod timeline;

pub use loader::{Loaded, Loader, Manifest};
pub use timeline::{Succession, Timeline};
