//! A server that does what a test's script says, and logs every request.

use std::io::{self, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};
use std::{fs, thread};

use percent_encoding::percent_decode_str;

use super::wire::{self, Headers};

#[derive(Clone, Debug)]
pub struct Request {
    pub method: String,
    /// As it was sent, with the query.
    pub target: String,
    /// Decoded, with its leading slash and without the query.
    pub path: String,
    pub headers: Headers,
    /// How many requests had this method and path before.
    pub repeat: usize,
    /// Counts the server's connections from 0.
    pub connection: usize,
    pub at: Instant,
    /// In the log only: as much as has come so far.
    pub body: Vec<u8>,
    /// In the log only: set once the whole request is read, just before the answer is sent.
    pub status: Option<u16>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Reply {
    pub status: u16,
    pub headers: Headers,
    pub body: Vec<u8>,
    fault: Option<Fault>,
    /// The size of the body's pieces, and the pause before each.
    pace: Option<(usize, Duration)>,
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    Hang,
    Reset,
    CutAfter(usize),
    StallAfter(usize),
}

impl Reply {
    pub fn status(status: u16) -> Self {
        Self {
            status,
            ..Self::default()
        }
    }

    pub fn ok(body: impl Into<Vec<u8>>) -> Self {
        Self {
            body: body.into(),
            ..Self::status(200)
        }
    }

    /// The requested file below `root`, or the range of it that is asked for, or 404.
    pub fn file(root: &Path, request: &Request) -> Self {
        let path = root.join(request.path.trim_start_matches('/'));
        let (Ok(body), Ok(metadata)) = (fs::read(&path), fs::metadata(&path)) else {
            return Self::status(404);
        };
        let range = request
            .header("range")
            .and_then(|text| text.strip_prefix("bytes="));
        let size = body.len();
        let reply = match range.and_then(|text| text.split_once('-')) {
            None => Self::ok(body),
            Some((first, last)) => {
                let first: usize = first.parse().unwrap();
                let last = last
                    .parse()
                    .unwrap_or(usize::MAX)
                    .min(size.saturating_sub(1));
                let Some(part) = body.get(first..=last).filter(|part| !part.is_empty()) else {
                    return Self::status(416);
                };
                let range = format!("bytes {first}-{last}/{size}");
                Self {
                    status: 206,
                    ..Self::ok(part)
                }
                .header("Content-Range", &range)
            }
        };
        reply.header(
            "Last-Modified",
            &httpdate::fmt_http_date(metadata.modified().unwrap()),
        )
    }

    /// Reads the request, and then says nothing until the client leaves.
    pub fn hang() -> Self {
        Self::default().with(Fault::Hang)
    }

    /// Resets the connection when one byte of the request's body, if it has one, has come.
    pub fn reset() -> Self {
        Self::default().with(Fault::Reset)
    }

    /// Replaces any header of that name. `Date` is the present unless it is set.
    pub fn header(self, name: &str, value: &str) -> Self {
        let mut reply = self.without(name);
        reply.headers.0.push((name.into(), value.into()));
        reply
    }

    pub fn without(mut self, name: &str) -> Self {
        self.headers
            .0
            .retain(|(key, _)| !key.eq_ignore_ascii_case(name));
        self
    }

    /// Promises the whole body, and closes the connection after this much of it.
    pub fn cut_after(self, bytes: usize) -> Self {
        self.with(Fault::CutAfter(bytes))
    }

    /// Promises the whole body, and falls silent after this much of it.
    pub fn stall_after(self, bytes: usize) -> Self {
        self.with(Fault::StallAfter(bytes))
    }

    /// Sends the body as HTTP chunks of this size, with a pause before each.
    pub fn paced(mut self, bytes: usize, pause: Duration) -> Self {
        self.pace = Some((bytes, pause));
        self
    }

    fn with(mut self, fault: Fault) -> Self {
        self.fault = Some(fault);
        self
    }

    fn write(mut self, stream: &mut TcpStream, with_body: bool) -> io::Result<()> {
        if self.headers.get("date").is_none() {
            self = self.header("Date", &httpdate::fmt_http_date(SystemTime::now()));
        }
        let length = self.body.len();
        self = match self.pace {
            Some(_) => self.header("Transfer-Encoding", "chunked"),
            None => self.header("Content-Length", &length.to_string()),
        };
        let mut head = format!("HTTP/1.1 {} Scripted\r\n", self.status);
        for (name, value) in &self.headers.0 {
            head += &format!("{name}: {value}\r\n");
        }
        stream.write_all((head + "\r\n").as_bytes())?;
        if !with_body {
            return Ok(());
        }
        if let Some(Fault::CutAfter(bytes) | Fault::StallAfter(bytes)) = self.fault {
            self.body.truncate(bytes);
        }
        let Some((size, pause)) = self.pace else {
            return stream.write_all(&self.body);
        };
        let end = self.fault.is_none().then_some(&[][..]);
        for chunk in self.body.chunks(size).chain(end) {
            thread::sleep(if chunk.is_empty() {
                Duration::ZERO
            } else {
                pause
            });
            let size = format!("{:x}\r\n", chunk.len());
            stream.write_all(&[size.as_bytes(), chunk, b"\r\n"].concat())?;
        }
        Ok(())
    }
}

pub struct Server {
    pub address: SocketAddr,
    shared: Arc<Shared>,
}

struct Shared {
    script: Box<dyn Fn(&Request) -> Reply + Send + Sync>,
    log: Mutex<Vec<Request>>,
    stopped: AtomicBool,
}

impl Server {
    /// The script sees each request before its body, in that connection's thread, and may sleep.
    pub fn start(script: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            address: listener.local_addr().unwrap(),
            shared: Arc::new(Shared {
                script: Box::new(script),
                log: Mutex::default(),
                stopped: AtomicBool::new(false),
            }),
        };
        let shared = server.shared.clone();
        thread::spawn(move || {
            for (number, stream) in listener.incoming().flatten().enumerate() {
                if shared.stopped.load(Ordering::SeqCst) {
                    return;
                }
                let shared = shared.clone();
                thread::spawn(move || shared.serve(stream, number));
            }
        });
        server
    }

    pub fn of_folder(root: &Path) -> Self {
        let root = root.to_owned();
        Self::start(move |request| Reply::file(&root, request))
    }

    /// `path` has no leading slash.
    pub fn url(&self, path: &str) -> String {
        format!("http://{}/{path}", self.address)
    }

    /// In the order in which the requests came.
    pub fn log(&self) -> Vec<Request> {
        self.shared.log.lock().unwrap().clone()
    }

    /// How many requests had a path that ends like this.
    pub fn count(&self, suffix: &str) -> usize {
        let log = self.shared.log.lock().unwrap();
        log.iter()
            .filter(|request| request.path.ends_with(suffix))
            .count()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Ordering::SeqCst);
        // Wakes the thread that accepts.
        let _ = TcpStream::connect(self.address);
    }
}

impl Shared {
    fn serve(&self, mut stream: TcpStream, connection: usize) -> io::Result<()> {
        stream.set_nodelay(true)?;
        let mut reader = BufReader::new(stream.try_clone()?);
        loop {
            let (words, headers) = wire::read_head(&mut reader)?;
            if self.stopped.load(Ordering::SeqCst) {
                return Ok(());
            }
            let (index, request) = self.record(&words, headers, connection);
            let reply = (self.script)(&request);
            let fault = reply.fault;
            if let Some(Fault::Reset) = fault {
                reader.read_exact(&mut vec![0; usize::from(request.method == "PUT")])?;
                return socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO));
            }
            let keep = |piece: &[u8]| self.log.lock().unwrap()[index].body.extend(piece);
            wire::read_body(&mut reader, &request.headers, keep)?;
            if !matches!(fault, Some(Fault::Hang)) {
                self.log.lock().unwrap()[index].status = Some(reply.status);
                reply.write(&mut stream, request.method != "HEAD")?;
            }
            match fault {
                None => {}
                Some(Fault::CutAfter(_)) => return stream.shutdown(Shutdown::Both),
                Some(_) => return io::copy(&mut reader, &mut io::sink()).map(drop),
            }
        }
    }

    fn record(&self, words: &[String], headers: Headers, connection: usize) -> (usize, Request) {
        let (method, target) = (words[0].clone(), words[1].clone());
        let path = percent_decode_str(target.split('?').next().unwrap());
        let path = path.decode_utf8_lossy().into_owned();
        let mut log = self.log.lock().unwrap();
        let request = Request {
            repeat: log
                .iter()
                .filter(|old| old.method == method && old.path == path)
                .count(),
            method,
            target,
            path,
            headers,
            connection,
            at: Instant::now(),
            body: Vec::new(),
            status: None,
        };
        log.push(request.clone());
        (log.len() - 1, request)
    }
}
