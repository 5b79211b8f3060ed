//! HTTP/1.1 on plain sockets, so that tests see and control every byte.

mod client;
mod server;
mod wire;

#[allow(unused_imports)]
pub use client::{Connection, Response, get, send, try_send};
#[allow(unused_imports)]
pub use server::{Reply, Request, Server};
