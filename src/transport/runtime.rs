//! The tokio runtimes. All sinks of a process share one, so that no channel costs a thread.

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

/// A runtime without workers, for a source, which has a thread of its own anyway. Its connections
/// run on that thread, which spares two thread switches for each piece of a response.
pub struct OwnRuntime(Option<Runtime>);

impl OwnRuntime {
    /// Gives the runtime's handle too.
    pub fn new() -> Result<(Self, Handle), RuntimeError> {
        let runtime = configure(&mut Builder::new_current_thread()).build()?;
        let handle = runtime.handle().clone();
        Ok((Self(Some(runtime)), handle))
    }

    /// Runs all of the runtime's tasks until `future` is done.
    pub fn block_on<T>(&self, future: impl Future<Output = Option<T>>) -> Option<T> {
        self.0.as_ref()?.block_on(future)
    }
}

impl Drop for OwnRuntime {
    fn drop(&mut self) {
        // A name look-up or a file read may hang, and must not hold up a change of state.
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

fn configure(builder: &mut Builder) -> &mut Builder {
    builder
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .thread_keep_alive(Duration::from_secs(5))
        .thread_name("livedash-io")
        .enable_all()
}

fn start() -> Result<Runtime, RuntimeError> {
    let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let build = || {
        configure(&mut Builder::new_multi_thread())
            .worker_threads(cores.min(MAX_WORKERS))
            .build()
    };
    // tokio panics when the system refuses it a thread.
    let built = panic::catch_unwind(build)
        .unwrap_or_else(|_| Err(io::Error::other("the system allows no more threads")));
    Ok(built?)
}
