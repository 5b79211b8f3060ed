//! All I/O, one file or folder for each way in or out.

pub mod clock;
pub mod runtime;
pub mod tls;
