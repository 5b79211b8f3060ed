//! All I/O, one file or folder for each way in or out.

pub mod clock;
pub mod fetch;
pub mod flute;
mod folder;
mod origin;
pub mod outlet;
mod publishing;
pub mod runtime;
pub mod sync;
pub mod tls;
mod upload;
