//! A client that sends a request's target exactly as it is given.

use std::io::{self, BufReader, Write};
use std::net::{TcpStream, ToSocketAddrs};

use super::wire::{self, Headers};
use crate::support::PATIENCE;

#[derive(Clone, Debug)]
pub struct Response {
    pub status: u16,
    pub headers: Headers,
    pub body: Vec<u8>,
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }
}

#[track_caller]
pub fn get(url: &str) -> Response {
    send("GET", url, &[], b"")
}

#[track_caller]
pub fn send(method: &str, url: &str, headers: &[(&str, &str)], body: &[u8]) -> Response {
    try_send(method, url, headers, body).expect(url)
}

pub fn try_send(
    method: &str,
    url: &str,
    headers: &[(&str, &str)],
    body: &[u8],
) -> io::Result<Response> {
    let rest = url.strip_prefix("http://").expect(url);
    let (address, target) = rest.split_at(rest.find('/').expect(url));
    let mut connection = Connection::open(address)?;
    connection.request(method, target, headers, body)?;
    match method {
        "HEAD" => connection.head(),
        _ => connection.response(),
    }
}

pub struct Connection(pub BufReader<TcpStream>);

impl Connection {
    pub fn open(address: impl ToSocketAddrs) -> io::Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    pub fn request(
        &mut self,
        method: &str,
        target: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> io::Result<()> {
        let stream = self.0.get_mut();
        let mut head = format!(
            "{method} {target} HTTP/1.1\r\nHost: {}\r\n",
            stream.peer_addr()?
        );
        let length = body.len().to_string();
        let length = (method == "PUT").then_some(("Content-Length", length.as_str()));
        for (name, value) in headers.iter().chain(&length) {
            head += &format!("{name}: {value}\r\n");
        }
        stream.write_all(&[head.as_bytes(), b"\r\n", body].concat())
    }

    pub fn get(&mut self, target: &str) -> io::Result<()> {
        self.request("GET", target, &[], b"")
    }

    /// Leaves the body unread.
    pub fn head(&mut self) -> io::Result<Response> {
        let (words, headers) = wire::read_head(&mut self.0)?;
        Ok(Response {
            status: words[1].parse().map_err(io::Error::other)?,
            headers,
            body: Vec::new(),
        })
    }

    /// An empty chunk is the last.
    pub fn chunk(&mut self) -> io::Result<Vec<u8>> {
        wire::read_chunk(&mut self.0)
    }

    pub fn response(&mut self) -> io::Result<Response> {
        let mut response = self.head()?;
        let body = &mut response.body;
        wire::read_body(&mut self.0, &response.headers, |piece| body.extend(piece))?;
        Ok(response)
    }
}
