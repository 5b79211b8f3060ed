//! Reads the parts of an HTTP message.

use std::io::{self, BufRead, ErrorKind};

#[derive(Clone, Debug, Default)]
pub struct Headers(pub Vec<(String, String)>);

impl Headers {
    pub fn get(&self, name: &str) -> Option<&str> {
        let found = self
            .0
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_str())
    }

    pub fn is_chunked(&self) -> bool {
        self.get("transfer-encoding") == Some("chunked")
    }
}

fn read_line(reader: &mut impl BufRead) -> io::Result<String> {
    let mut line = String::new();
    reader.read_line(&mut line)?;
    let line = line.strip_suffix("\r\n").ok_or(ErrorKind::UnexpectedEof)?;
    Ok(line.into())
}

/// The words of the first line, and the headers.
pub fn read_head(reader: &mut impl BufRead) -> io::Result<(Vec<String>, Headers)> {
    let words = read_line(reader)?.split(' ').map(String::from).collect();
    let mut headers = Headers::default();
    while let Some((name, value)) = read_line(reader)?.split_once(':') {
        headers.0.push((name.into(), value.trim().into()));
    }
    Ok((words, headers))
}

/// An empty chunk is the last.
pub fn read_chunk(reader: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let size = usize::from_str_radix(&read_line(reader)?, 16).map_err(io::Error::other)?;
    let mut chunk = vec![0; size];
    reader.read_exact(&mut chunk)?;
    read_line(reader)?;
    Ok(chunk)
}

/// Hands over the body piece by piece, as it comes.
pub fn read_body(
    reader: &mut impl BufRead,
    headers: &Headers,
    mut take: impl FnMut(&[u8]),
) -> io::Result<()> {
    if headers.is_chunked() {
        loop {
            match read_chunk(reader)?.as_slice() {
                [] => return Ok(()),
                chunk => take(chunk),
            }
        }
    }
    let length = headers.get("content-length").unwrap_or("0").parse();
    let mut body = vec![0; length.map_err(io::Error::other)?];
    reader.read_exact(&mut body)?;
    take(&body);
    Ok(())
}
