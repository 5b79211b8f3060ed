//! The server's time, and the requests that learn it.

mod bounds;
mod requests;
mod server;
#[cfg(test)]
mod tests;
mod timing;

pub use requests::TimeRequests;
pub use server::{Clock, Reading};
pub use timing::{ClockReport, ClockSource};
