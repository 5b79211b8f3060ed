//! All I/O, one file or folder for each way in or out.

mod blocking;
pub mod clock;
pub mod fetch;
mod fields;
pub mod flute;
mod origin;
pub mod runtime;
pub mod store;
pub mod sync;
pub mod tls;
