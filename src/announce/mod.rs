//! What is said about a service: its description, its sessions and its notifications.

pub mod notification;
mod text;

pub use notification::Notification;
pub use text::Text;
