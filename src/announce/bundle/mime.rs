//! `multipart/related`, as broadcast equipment writes it: perhaps with no outer headers, no
//! closing delimiter, bare line feeds, or a boundary that itself ends in `--`.

use super::{MAX_PARTS, Part};
use crate::xml::{self, Error};

const MAX_BASE64_LINE: usize = 76;

/// `None` if the bytes do not begin like a multipart.
pub fn boundary(bytes: &[u8]) -> Option<Vec<u8>> {
    let bytes = bytes.trim_ascii_start();
    if let Some(rest) = bytes.strip_prefix(b"--") {
        let (first, rest) = rest.split_at(rest.iter().position(|&byte| byte == b'\n')?);
        let has_headers = Headers::read(&rest[1..]).0.get("content-type").is_some();
        return has_headers.then(|| first.trim_ascii_end().to_vec());
    }
    let (headers, _) = Headers::read(bytes);
    let value = headers.get("content-type")?;
    let lower = value.to_ascii_lowercase();
    let start = lower
        .find("boundary=")
        .filter(|_| lower.starts_with("multipart/"))?;
    let rest = value.get(start + "boundary=".len()..)?;
    let text = match rest.strip_prefix('"') {
        Some(quoted) => quoted.split('"').next()?,
        None => rest.split(';').next()?.trim(),
    };
    Some(text.into())
}

pub fn split(bytes: &[u8]) -> Result<Vec<Part>, Error> {
    let boundary =
        boundary(bytes).ok_or_else(|| Error::on_line(1, "not a MIME multipart: no boundary"))?;
    let mut parts = Vec::new();
    // Where the part that is being read starts: its offset and its line.
    let mut open = None;
    let mut offset = 0;
    let lines = bytes
        .split_inclusive(|&byte| byte == b'\n')
        .map(Some)
        .chain([None]);
    for (line, number) in lines.zip(1u32..) {
        let tail = line.map_or(Some(&b"--"[..]), |line| {
            line.trim_ascii()
                .strip_prefix(b"--")?
                .strip_prefix(&boundary[..])
        });
        let end = offset;
        offset += line.map_or(0, <[u8]>::len);
        let Some(tail @ (b"" | b"--")) = tail else {
            continue;
        };
        if let Some((start, first_line)) = open.replace((offset, number + 1)) {
            parts.extend(part(&bytes[start..end], first_line)?);
        }
        if parts.len() > MAX_PARTS {
            let cause = format!("more parts than the limit of {MAX_PARTS}");
            return Err(Error::on_line(number, cause));
        }
        if !tail.is_empty() {
            break;
        }
    }
    Ok(parts)
}

fn part(bytes: &[u8], first_line: u32) -> Result<Option<Part>, Error> {
    if bytes.trim_ascii().is_empty() {
        return Ok(None);
    }
    let (headers, body) = Headers::read(bytes);
    let head = &bytes[..bytes.len() - body.len()];
    let line = first_line + head.iter().filter(|&&byte| byte == b'\n').count() as u32;
    // The line end before a delimiter belongs to the delimiter.
    let body = body
        .strip_suffix(b"\r\n")
        .or(body.strip_suffix(b"\n"))
        .unwrap_or(body);
    let location = headers
        .get("content-location")
        .unwrap_or_default()
        .to_owned();
    let refuse = |cause: &str| Error::on_line(line, format!("in {location}: {cause}"));
    let encoding = headers.get("content-transfer-encoding").unwrap_or_default();
    let (body, line) = match encoding.to_ascii_lowercase().as_str() {
        "" | "7bit" | "8bit" | "binary" => (body.to_vec(), line),
        "base64" => {
            let decoded = xml::decode_base64(&String::from_utf8_lossy(body));
            (decoded.ok_or_else(|| refuse("not valid base64"))?, 0)
        }
        other => {
            return Err(refuse(&format!(
                "the transfer encoding {other} is not supported"
            )));
        }
    };
    Ok(Some(Part {
        content_type: headers.get("content-type").unwrap_or_default().to_owned(),
        body: body.into(),
        location,
        line,
        ..Part::default()
    }))
}

/// Names in lower case, and their values.
struct Headers(Vec<(String, String)>);

impl Headers {
    const MAX: usize = 64;

    /// Also returns what follows them.
    fn read(bytes: &[u8]) -> (Self, &[u8]) {
        let mut headers: Vec<(String, String)> = Vec::new();
        let mut rest = bytes;
        for raw in bytes.split_inclusive(|&byte| byte == b'\n').take(Self::MAX) {
            rest = &rest[raw.len()..];
            let line = String::from_utf8_lossy(raw);
            match (line.split_once(':'), headers.last_mut()) {
                _ if line.trim().is_empty() => break,
                (_, Some((_, value))) if line.starts_with([' ', '\t']) => {
                    value.extend([" ", line.trim()])
                }
                (Some((name, value)), _) => {
                    headers.push((name.trim().to_ascii_lowercase(), value.trim().to_owned()))
                }
                (None, _) => {}
            }
        }
        (Self(headers), rest)
    }

    fn get(&self, name: &str) -> Option<&str> {
        let header = self.0.iter().find(|(other, _)| other == name);
        header.map(|(_, value)| value.trim())
    }
}

/// The first part is the root.
pub fn join(parts: &[Part]) -> Vec<u8> {
    let encoded: Vec<_> = parts.iter().map(|it| encode(&it.body)).collect();
    let mut boundary = "livedash-part".to_owned();
    while encoded.iter().any(|(_, text)| text.contains(&boundary)) {
        boundary += &format!("-{}", boundary.len());
    }
    let header = |value: &str| value.replace(char::is_control, " ");
    let root = header(parts.first().map_or("", |it| &it.content_type));
    let mut out = format!(
        "MIME-Version: 1.0\r\n\
         Content-Type: multipart/related; boundary=\"{boundary}\"; type=\"{root}\"\r\n"
    );
    for (part, (encoding, text)) in parts.iter().zip(encoded) {
        out += &format!(
            "\r\n--{boundary}\r\nContent-Type: {}\r\nContent-Transfer-Encoding: {encoding}\r\n\
             Content-Location: {}\r\n\r\n{text}",
            header(&part.content_type),
            header(&part.location),
        );
    }
    (out + &format!("\r\n--{boundary}--\r\n")).into_bytes()
}

/// Text stays readable, so that an operator can look into a bundle and edit it.
fn encode(body: &[u8]) -> (&'static str, String) {
    match std::str::from_utf8(body) {
        Ok(text) if text.chars().all(xml::is_legal) => (
            if text.is_ascii() { "7bit" } else { "8bit" },
            text.to_owned(),
        ),
        _ => {
            let lines: Vec<_> = body
                .chunks(MAX_BASE64_LINE / 4 * 3)
                .map(xml::encode_base64)
                .collect();
            ("base64", lines.join("\r\n"))
        }
    }
}
