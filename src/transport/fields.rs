//! The values of HTTP header fields that the source, the uploader and the origin have in common.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::time::WallTime;

pub fn date(time: WallTime) -> String {
    httpdate::fmt_http_date(time.to_system())
}

pub fn parse_date(text: &str) -> Option<WallTime> {
    httpdate::parse_http_date(text).ok().map(WallTime::from)
}

/// The value of `Authorization`, after RFC 7617.
pub fn basic_credentials(user: &[u8], password: &[u8]) -> String {
    let encoded = BASE64_STANDARD.encode([user, password].join(&b':'));
    format!("Basic {encoded}")
}
