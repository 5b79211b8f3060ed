//! Work that can hang in the system: file reads and name look-ups.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::sync::Semaphore;

const THREADS: usize = 4;

/// One channel's share of the threads for such work. If its disk or its name server hangs, it
/// cannot take those of the other channels.
#[derive(Clone, Debug)]
pub struct Blocking(Arc<Semaphore>);

impl Default for Blocking {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(THREADS)))
    }
}

impl Blocking {
    /// Work that has begun counts against the share until it ends, even if nobody waits for it.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let turn = self.0.clone().acquire_owned().await;
        let task = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work()
        });
        task.await?
    }

    /// The addresses of `HOST:PORT`.
    pub async fn look_up(&self, name: String) -> io::Result<std::vec::IntoIter<SocketAddr>> {
        match name.parse() {
            // A time request must not wait for a thread that it does not need.
            Ok(address) => Ok(vec![address].into_iter()),
            Err(_) => self.run(move || name.to_socket_addrs()).await,
        }
    }
}

impl Resolve for Blocking {
    fn resolve(&self, name: Name) -> Resolving {
        let (share, name) = (self.clone(), format!("{}:0", name.as_str()));
        Box::pin(async move { Ok(Box::new(share.look_up(name).await?) as Addrs) })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::RwLock;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    #[test]
    fn work_that_hangs_takes_only_its_own_channels_threads() {
        let runtime = crate::transport::runtime::handle().unwrap();
        let (disk, begun) = (Arc::new(RwLock::new(())), Arc::new(AtomicUsize::new(0)));
        let hanging = disk.write().unwrap();
        let mut reads = Vec::new();
        for share in std::iter::repeat_with(Blocking::default).take(8) {
            for share in std::iter::repeat_n(share, 50) {
                let (disk, begun) = (disk.clone(), begun.clone());
                let read = move || {
                    begun.fetch_add(1, Ordering::SeqCst);
                    drop(disk.read());
                    Ok(())
                };
                reads.push(runtime.spawn(async move { share.run(read).await }));
            }
        }
        while begun.load(Ordering::SeqCst) < 8 * THREADS {
            std::thread::yield_now();
        }
        let found = runtime.block_on(Blocking::default().look_up("localhost:80".into()));
        assert!(found.unwrap().any(|it| it.ip().is_loopback()));
        assert_eq!(begun.load(Ordering::SeqCst), 8 * THREADS);
        drop(hanging);
        for read in reads {
            runtime.block_on(read).unwrap().unwrap();
        }
    }
}
