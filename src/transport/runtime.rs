//! The one tokio runtime that all elements of a process share, so that no channel costs a thread.

use std::num::NonZeroUsize;
use std::time::Duration;
use std::{io, panic};

use once_cell::sync::OnceCell;
use tokio::runtime::{Builder, Handle, Runtime};

/// The workers only move bytes between sockets and buffers; a few of them fill any link.
const MAX_WORKERS: usize = 4;
/// For name look-ups and file reads. They exist only while there is such work, and each channel has
/// a small [share](super::blocking) of them.
const MAX_BLOCKING_THREADS: usize = 4096;

#[derive(Debug, thiserror::Error)]
#[error("cannot start the network threads: {0}")]
pub struct RuntimeError(#[from] io::Error);

/// The runtime of one process, and that of its child after a `fork`.
struct Generation {
    process: u32,
    runtime: Runtime,
    child: OnceCell<Box<Generation>>,
}

/// Starts the runtime if this is its first use. A failed start is tried again by the next call.
///
/// It is never shut down: GStreamer does not unload plugins. A forked child gets its own, because
/// the parent's has no threads there, and shares its event queue with the parent.
pub fn handle() -> Result<&'static Handle, RuntimeError> {
    static FIRST: OnceCell<Box<Generation>> = OnceCell::new();
    let (process, mut slot) = (std::process::id(), &FIRST);
    loop {
        let generation = slot.get_or_try_init(|| {
            let child = OnceCell::new();
            start().map(|runtime| {
                Box::new(Generation {
                    process,
                    runtime,
                    child,
                })
            })
        })?;
        if generation.process == process && generation.child.get().is_none() {
            return Ok(generation.runtime.handle());
        }
        slot = &generation.child;
    }
}

fn start() -> Result<Runtime, RuntimeError> {
    let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let build = || {
        Builder::new_multi_thread()
            .worker_threads(cores.min(MAX_WORKERS))
            .max_blocking_threads(MAX_BLOCKING_THREADS)
            .thread_keep_alive(Duration::from_secs(5))
            .thread_name("livedash-io")
            .enable_all()
            .build()
    };
    // tokio panics when the system refuses it a thread.
    let built = panic::catch_unwind(build)
        .unwrap_or_else(|_| Err(io::Error::other("the system allows no more threads")));
    Ok(built?)
}
