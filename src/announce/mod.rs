//! What is said about a service: its description, its sessions and its notifications.

mod announcement;
mod areas;
pub mod bundle;
pub mod notification;
pub mod sdp;
mod text;
pub mod usd;

pub use announcement::{Announcement, locate};
pub use areas::{Areas, ParseAreasError};
pub use bundle::Bundle;
pub use notification::Notification;
pub use sdp::Session;
pub use text::Text;
pub use usd::Usd;
