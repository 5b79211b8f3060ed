//! The `UTCTiming` schemes.

use percent_encoding::percent_decode_str;
use url::Url;

use crate::mpd::Descriptor;
use crate::play::request::ServerDate;
use crate::time::{Nanos, Ntp, WallTime};

/// More servers than this would only delay the fall back to `Date`.
const MAX_TIMINGS: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub enum Timing {
    Direct(WallTime),
    Ask(ClockSource, Url),
}

/// The usable ways among an MPD's `UTCTiming` elements, in their order.
pub fn timings(descriptors: &[Descriptor], base: &Url) -> Vec<Timing> {
    let mut timings = Vec::new();
    for descriptor in descriptors {
        let value = descriptor.value.as_deref().unwrap_or_default();
        let name = descriptor
            .scheme_id_uri
            .trim()
            .strip_prefix("urn:mpeg:dash:utc:");
        // The year that ends the URN is 2012 or 2014, and changes nothing.
        let source = match name.and_then(|name| name.split(':').next()) {
            Some("direct") => {
                timings.extend(WallTime::parse(value).ok().map(Timing::Direct));
                continue;
            }
            Some("http-xsdate") => ClockSource::HttpXsdate,
            Some("http-iso") => ClockSource::HttpIso,
            Some("http-head") => ClockSource::HttpHead,
            Some("http-ntp") => ClockSource::HttpNtp,
            Some("ntp" | "sntp") => ClockSource::Ntp,
            _ => continue,
        };
        let urls = value.split_whitespace().filter_map(|server| match source {
            ClockSource::Ntp => {
                Url::parse(&format!("ntp://{}", server.trim_start_matches("ntp://"))).ok()
            }
            _ => (base.join(server).ok()).filter(|url| matches!(url.scheme(), "http" | "https")),
        });
        // The `Date` of the MPD's own answer is used anyway.
        let urls = urls.filter(|url| source != ClockSource::HttpHead || !is_same_file(url, base));
        timings.extend(urls.take(MAX_TIMINGS).map(|url| Timing::Ask(source, url)));
    }
    timings.truncate(MAX_TIMINGS);
    timings
}

fn is_same_file(one: &Url, other: &Url) -> bool {
    let path = |url: &Url| Vec::from_iter(percent_decode_str(url.path()));
    one.origin() == other.origin() && path(one) == path(other)
}

/// The time in a time server's answer. `near` settles the NTP era.
pub fn read_body(source: ClockSource, body: &[u8], near: WallTime) -> Option<ServerDate> {
    if source == ClockSource::HttpNtp {
        let stamp = Ntp(u64::from_be_bytes(body.try_into().ok()?));
        return Some(ServerDate::exact(stamp.to_wall(near)));
    }
    let text = std::str::from_utf8(body).ok()?;
    let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '"');
    let fraction = text.split_once(['.', ',']).map_or("", |(_, rest)| rest);
    let decimals = fraction.bytes().take_while(u8::is_ascii_digit).take(9);
    Some(ServerDate {
        time: WallTime::parse(text).ok()?,
        resolution: decimals.fold(Nanos::SECOND, |unit, _| unit / 10),
        age: None,
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClockSource {
    HttpXsdate,
    HttpIso,
    HttpHead,
    HttpNtp,
    Direct,
    Ntp,
    Date,
    Local,
}

impl ClockSource {
    pub fn name(self) -> &'static str {
        match self {
            Self::HttpXsdate => "http-xsdate",
            Self::HttpIso => "http-iso",
            Self::HttpHead => "http-head",
            Self::HttpNtp => "http-ntp",
            Self::Direct => "direct",
            Self::Ntp => "ntp",
            Self::Date => "date",
            Self::Local => "local",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClockReport {
    pub source: ClockSource,
    /// The server's clock minus the local wall clock.
    pub offset: Nanos,
    pub uncertainty: Nanos,
}
