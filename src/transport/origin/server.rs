//! Accepts connections, within the origin's limits, for all the channels at one address.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io::{self, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::certificate::Certificate;
use super::channels::{Channels, Viewer};
use super::socket::Socket;
use super::{Site, routes};
use crate::time::Throttle;
use crate::transport::clock;
use crate::transport::store::OriginLimits;
use crate::transport::sync::lock;

/// A request's line and headers together.
const MAX_HEAD_BYTES: usize = 16 << 10;
/// How much of a response waits in one connection's own buffer.
const MAX_BUFFER_BYTES: usize = 64 << 10;
/// The requests that one HTTP/2 connection may have under way. A CDN bundles those of many viewers.
const MAX_STREAMS: u32 = 128;
/// All viewers may come in the same instant, when a stream starts.
const BACKLOG: u32 = 4096;
const REFUSAL: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\n\
    Access-Control-Allow-Origin: *\r\nCache-Control: no-store\r\n\
    Content-Length: 0\r\nConnection: close\r\n\r\n";

/// Viewers leave an eighth of the process' descriptors free. Otherwise a crowd could keep the sink
/// from opening its next segment. The system hands out the lowest free number, so a new socket's
/// number shows how many are in use, whoever has opened them.
#[cfg(unix)]
fn takes_a_reserved_descriptor(stream: &TcpStream) -> bool {
    use std::os::fd::AsRawFd;

    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    limit.is_some_and(|limit| stream.as_raw_fd() as u64 >= limit - limit / 8)
}

#[cfg(not(unix))]
fn takes_a_reserved_descriptor(_stream: &TcpStream) -> bool {
    false
}

/// The servers that are open, so that a channel can join one.
static SERVERS: Mutex<Vec<Arc<Server>>> = Mutex::new(Vec::new());

pub struct Server {
    pub address: SocketAddr,
    pub channels: Arc<Channels>,
    pub certificate: Option<Arc<Certificate>>,
    /// A forked child cannot serve from its parent's.
    process: u32,
    /// Not the accepting task's own, so that closing need not wait for that task to run.
    listener: Mutex<Option<TcpListener>>,
    stop: CancellationToken,
}

impl Server {
    /// Adds a channel to the server at this address, which is started if there is none.
    pub fn join(
        (address, certificate): (&str, Option<Arc<Certificate>>),
        site: &Arc<Site>,
        limits: OriginLimits,
        runtime: &Handle,
    ) -> io::Result<Arc<Self>> {
        let (address, process) = (resolve(address)?, std::process::id());
        let mut servers = lock(&SERVERS);
        let is_there = |it: &&Arc<Self>| (it.address, it.process) == (address, process);
        if let Some(server) = servers.iter().find(is_there) {
            let [ours, theirs] =
                [&certificate, &server.certificate].map(|it| it.as_ref().map(|it| &it.paths));
            if ours != theirs {
                return Err(io::Error::other(
                    "it is in use by a livedashsink with another ssl-cert-file or ssl-key-file",
                ));
            }
            server.channels.add(site).map_err(io::Error::other)?;
            return Ok(server.clone());
        }
        let _context = runtime.enter();
        let listener = bind(address)?;
        let server = Arc::new(Self {
            address: listener.local_addr()?,
            channels: Arc::default(),
            certificate,
            process,
            listener: Mutex::new(Some(listener)),
            stop: CancellationToken::new(),
        });
        server.channels.add(site).map_err(io::Error::other)?;
        let stop = server.stop.clone();
        if let Some(certificate) = server.certificate.clone() {
            let renewals =
                certificate.follow_renewals(server.channels.clone(), limits.renewal_check);
            runtime.spawn(stop.clone().run_until_cancelled_owned(renewals));
        }
        runtime.spawn(stop.run_until_cancelled_owned(accept(server.clone(), limits)));
        servers.push(server.clone());
        Ok(server)
    }

    /// With the last channel, the connections end and the port is free.
    pub fn leave(self: &Arc<Self>, site: &Arc<Site>) {
        let mut servers = lock(&SERVERS);
        if !self.channels.remove(site) {
            return;
        }
        servers.retain(|it| !Arc::ptr_eq(it, self));
        self.stop.cancel();
        if let Some(listener) = lock(&self.listener).take() {
            // Closing is not enough while a child that was just forked shares the descriptor.
            let _ = socket2::SockRef::from(&listener).shutdown(std::net::Shutdown::Both);
        }
    }
}

fn resolve(address: &str) -> io::Result<SocketAddr> {
    let misspelt = || io::Error::other("write it as HOST:PORT, such as 127.0.0.1:8080");
    let candidates = address.trim().to_socket_addrs().map_err(|error| {
        let has_port = address.trim().rsplit_once(':').is_some_and(|(host, port)| {
            !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok()
        });
        if has_port { error } else { misspelt() }
    })?;
    // `localhost` is also `::1`, but IPv4 is what every client tries.
    candidates
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or_else(misspelt)
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    // A restarted sink must get its port back. On Windows this would let it steal one.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

async fn accept(server: Arc<Server>, limits: OriginLimits) {
    let (channels, certificate) = (&server.channels, &server.certificate);
    let slots = Arc::new(Semaphore::new(
        limits.connections.min(Semaphore::MAX_PERMITS),
    ));
    let mut warnings = Throttle::default();
    let mut warn = |text: String| {
        if warnings.admits(clock::now()) {
            for site in channels.all() {
                (site.monitor).warn(format!("the origin turns viewers away: {text}"));
            }
        }
    };
    loop {
        let accepted = poll_fn(|context| match &*lock(&server.listener) {
            Some(listener) => listener.poll_accept(context).map(Some),
            None => Poll::Ready(None),
        });
        let stream = match accepted.await {
            Some(Ok((stream, _))) => stream,
            Some(Err(error)) if error.kind() == io::ErrorKind::ConnectionAborted => continue,
            Some(Err(error)) => {
                warn(error.to_string());
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
            None => return,
        };
        let cause = match slots.clone().try_acquire_owned() {
            Err(_) => format!("it has {} connections already", limits.connections),
            Ok(_) if takes_a_reserved_descriptor(&stream) => {
                "the process is short of file descriptors; raise ulimit -n".into()
            }
            Ok(slot) => {
                let tls = certificate.as_ref().map(|it| it.acceptor());
                let Some(viewer) = Viewer::new(channels.clone()) else {
                    return;
                };
                let connection = serve((stream, tls), viewer, limits.idle, slot);
                // A token of its own, or all connections would contend for one token's lock.
                let stop = server.stop.child_token();
                tokio::spawn(stop.run_until_cancelled_owned(connection));
                continue;
            }
        };
        if let Some(site) = channels.first() {
            site.monitor.count(|stats| stats.refused_connections += 1);
        }
        warn(cause);
        // A new socket has room for this. If it does not arrive, the client still sees the close.
        if certificate.is_none() {
            let _ = (stream.into_std()).and_then(|mut stream| stream.write(REFUSAL));
        }
    }
}

/// A viewer who leaves, stalls or talks nonsense is no concern of the pipeline's.
async fn serve(
    (stream, tls): (TcpStream, Option<TlsAcceptor>),
    viewer: Arc<Viewer>,
    idle: Duration,
    _slot: OwnedSemaphorePermit,
) {
    let socket = Socket::new(stream, idle, viewer.clone());
    match tls {
        None => speak_http_1(socket, &viewer, idle).await,
        // Boxed, so that a plain connection does not pay for its size.
        Some(tls) => Box::pin(speak_tls(socket, tls, viewer, idle)).await,
    }
}

async fn speak_tls(socket: Socket, tls: TlsAcceptor, viewer: Arc<Viewer>, idle: Duration) {
    let Ok(Ok(mut stream)) = tokio::time::timeout(idle, tls.accept(socket)).await else {
        return;
    };
    let (socket, session) = stream.get_mut();
    if session.alpn_protocol() != Some(b"h2") {
        return speak_http_1(stream, &viewer, idle).await;
    }
    let hold = viewer.channels.all().iter().map(|it| it.hold).max();
    socket.end_when_quiet(idle.saturating_add(hold.unwrap_or_default()));
    let service = service_fn(move |request| {
        let viewer = viewer.clone();
        async move { Ok::<_, Infallible>(routes::answer(&viewer, request).await) }
    });
    let connection = http2::Builder::new(TokioExecutor::new())
        .timer(TokioTimer::new())
        .max_concurrent_streams(MAX_STREAMS)
        .max_header_list_size(MAX_HEAD_BYTES as u32)
        .max_send_buf_size(MAX_BUFFER_BYTES)
        .serve_connection(TokioIo::new(stream), service);
    let _ = connection.await;
}

async fn speak_http_1(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    viewer: &Viewer,
    idle: Duration,
) {
    let service =
        service_fn(|request| async { Ok::<_, Infallible>(routes::answer(viewer, request).await) });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(idle)
        .max_header_size(MAX_HEAD_BYTES)
        .max_buf_size(MAX_BUFFER_BYTES)
        .serve_connection(TokioIo::new(stream), service);
    let _ = connection.await;
}
