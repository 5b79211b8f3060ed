//! The element's properties.

use std::path::Path;

use url::Url;

use super::broadcast;
use crate::log::Log;
use crate::play::notifications::MediaTypes;
use crate::play::{Config, Limits};
use crate::shell::properties::{Secret, areas, given, headers, properties, property_enum};
use crate::time::Nanos;
use crate::transport::fetch::HttpSettings;

const DEFAULT_USER_AGENT: &str = concat!("GStreamer livedashsrc/", env!("CARGO_PKG_VERSION"));
pub const URI_PREFIX: &str = "dash+";
const ANY_TIME: glib::ParamFlags =
    gst::PARAM_FLAG_MUTABLE_READY.union(gst::PARAM_FLAG_MUTABLE_PLAYING);

property_enum!(OutputMode = "GstLiveDashSrcOutput" {
    Samples "samples" "Parsed elementary streams",
    Fragments "fragments" "One fragmented MP4 on each pad",
});

properties!(Settings {
    // Common settings
    "location" location: Option<String>,
        "Location", "URL or path of an MPD, a moov description or a service announcement";
    "fallback-locations" fallback_locations: Option<String>,
        "Fallback locations", "Further URLs of the same presentation, separated by spaces, for when a server fails or hangs";
    "output" output: OutputMode,
        "Output", "Whether the pads carry frames for a decoder, or fragmented MP4 for recording";
    "is-live" is_live: bool,
        "Is live", "Act as a live source: stay presentation-delay behind the live edge, and report that as latency";
    "presentation-delay" presentation_delay: u64,
        "Presentation delay", "How far behind the live edge to play, in nanoseconds (0 = as the MPD suggests)";
    "keys" keys: Secret,
        "Keys", "Decryption keys as KID:KEY in hex, separated by commas (they cannot be read back)";

    // Quality and buffering
    "connection-speed" connection_speed: u32,
        "Connection speed", "Link speed in kbit/s to choose Representations by (0 = measure it)", maximum: u32::MAX / 1000;
    "min-bitrate" min_bitrate: u32,
        "Minimum bitrate", "Lowest bandwidth of a Representation to choose, in bit/s";
    "max-bitrate" max_bitrate: u32,
        "Maximum bitrate", "Highest bandwidth of a Representation to choose, in bit/s (0 = no limit)";
    "max-video-width" max_video_width: u32,
        "Maximum video width", "Widest video to choose, in pixels (0 = no limit)";
    "max-video-height" max_video_height: u32,
        "Maximum video height", "Tallest video to choose, in pixels (0 = no limit)";
    "max-buffering-time" max_buffering_time: u64 = Config::DEFAULT_MAX_BUFFERED.0 as u64,
        "Maximum buffering time", "How far each stream is fetched ahead of its pad, in nanoseconds";
    "max-buffering-bytes" max_buffering_bytes: u64 = Config::DEFAULT_MAX_BUFFERED_BYTES,
        "Maximum buffering bytes", "How far each stream is fetched ahead of its pad, in bytes";

    // HTTP
    "timeout" timeout: u32 = Config::DEFAULT_TIMEOUT.secs() as u32,
        "Timeout", "Seconds of silence after which a request fails (0 = never)", maximum: 3600;
    "retries" retries: i32 = Config::DEFAULT_RETRIES as i32,
        "Retries", "How many times a failed request is repeated (-1 = for ever)";
    "user-id" user_id: Option<String>,
        "User id", "User for HTTP Basic authentication, sent only to the MPD's server and to trusted-origins";
    "user-pw" user_pw: Option<String>,
        "User password", "Password for HTTP Basic authentication";
    "extra-headers" extra_headers: Option<gst::Structure>,
        "Extra headers", "Further HTTP headers as the fields of a structure, sent only to the MPD's server and to trusted-origins";
    "cookies" cookies: Vec<String>,
        "Cookies", "Cookies as NAME=VALUE, sent only to the MPD's server and to trusted-origins";
    "trusted-origins" trusted_origins: Option<String>,
        "Trusted origins", "Origins besides those of location and fallback-locations that get headers, cookies and the password, separated by commas";
    "forward-query" forward_query: bool,
        "Forward query", "Repeat the query of the MPD's URL on requests to the same origin";
    "user-agent" user_agent: Option<String> = Some(DEFAULT_USER_AGENT.to_owned()),
        "User agent", "Value of the User-Agent header";
    "proxy" proxy: Option<String>,
        "Proxy", "URL of an HTTP proxy (unset = as the environment says)";
    "ssl-ca-file" ssl_ca_file: Option<String>,
        "CA file", "PEM file with certificate authorities to trust";

    // Broadcast
    "service-areas" service_areas: Option<String>,
        "Service areas", "For a broadcast, the service area identities of the place where the receiver is now, separated by commas (unset = unknown)", mutable: ANY_TIME;
    "service-id" service_id: Option<String>,
        "Service id", "Which service of a broadcast announcement to play (unset = the first that is DASH)";
    "broadcast-address" broadcast_address: Option<String>,
        "Broadcast address", "HOST:PORT on which to receive the FLUTE broadcast (unset = as the announcement says)";
    "broadcast-interface" broadcast_interface: Option<String>,
        "Broadcast interface", "Name or address of the network interface on which to join the multicast group (unset = by the routing table)";
    "broadcast-fast-start" broadcast_fast_start: bool,
        "Broadcast fast start", "Fetch the first segments over HTTP instead of waiting for them to be broadcast";
    "consumption-interval" consumption_interval: u64 = 10_000_000_000,
        "Consumption interval", "How often a livedash-consumption message reports what came by broadcast and by HTTP, in nanoseconds (0 = never)";

    // Notifications
    "notification-media-types" notification_media_types: Option<String> = Some(MediaTypes::ANY.to_owned()),
        "Notification media types", "Media types that the application can show in notifications, such as image/*, separated by commas", mutable: ANY_TIME;
    "notification-languages" notification_languages: Option<String>,
        "Notification languages", "Languages for the texts of notifications, best first, separated by commas (unset = the locale's)", mutable: ANY_TIME;
});

/// Reads a URL, with or without `dash+`, or a path.
pub fn parse_location(text: &str) -> Result<Url, String> {
    let is_scheme = |name: &str| {
        name.chars()
            .all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
    };
    let Some((scheme, _)) = text
        .trim_start()
        .split_once("://")
        .filter(|(scheme, _)| is_scheme(scheme))
    else {
        let path = std::path::absolute(Path::new(text))
            .map_err(|error| format!("location is not a path: {error}"))?;
        return Url::from_file_path(path).map_err(|()| "location is not a path".to_owned());
    };
    let skip = if scheme.to_ascii_lowercase().starts_with(URI_PREFIX) {
        URI_PREFIX.len()
    } else {
        0
    };
    let url = Url::parse(&text.trim_start()[skip..])
        .map_err(|error| format!("location is not a URL: {error}"))?;
    match url.scheme() {
        "http" | "https" | "file" => Ok(url),
        other => Err(format!(
            "location has the scheme {other}, and only http, https and file are supported"
        )),
    }
}

impl Settings {
    pub fn url(&self) -> Result<Url, String> {
        parse_location(
            self.location
                .as_deref()
                .filter(|it| !it.is_empty())
                .ok_or("no location is set")?,
        )
    }

    fn fallbacks(&self) -> Result<Vec<Url>, String> {
        let texts = self
            .fallback_locations
            .iter()
            .flat_map(|it| it.split_whitespace());
        if texts.clone().count() > Config::MAX_FALLBACKS {
            return Err(format!(
                "fallback-locations takes at most {} URLs",
                Config::MAX_FALLBACKS
            ));
        }
        let parse = |(text, number): (&str, usize)| {
            let url = parse_location(text).ok().filter(|it| it.scheme() != "file");
            url.ok_or_else(|| {
                format!("entry {number} of fallback-locations is not an http or https URL")
            })
        };
        texts.zip(1..).map(parse).collect()
    }

    pub fn config(&self, location: Url, select_all: bool, log: Log) -> Result<Config, String> {
        Ok(Config {
            keys: self.keys.keys()?,
            location,
            fallbacks: self.fallbacks()?,
            fragments: self.output == OutputMode::Fragments,
            is_live: self.is_live,
            presentation_delay: (self.presentation_delay > 0)
                .then(|| Nanos::from_unsigned(self.presentation_delay)),
            limits: Limits {
                connection_speed: u64::from(self.connection_speed) * 1000,
                min_bitrate: self.min_bitrate.into(),
                max_bitrate: self.max_bitrate.into(),
                max_width: self.max_video_width,
                max_height: self.max_video_height,
            },
            forward_query: self.forward_query,
            select_all,
            unshowable: if select_all {
                Vec::new()
            } else {
                super::compat::unshowable()
            },
            retries: u32::try_from(self.retries).ok(),
            timeout: Nanos::from_secs(self.timeout.into()),
            max_buffered: Nanos::from_unsigned(self.max_buffering_time),
            max_buffered_bytes: self.max_buffering_bytes,
            seed: fastrand::u64(..),
            log,
        })
    }

    pub fn broadcast(&self) -> Result<broadcast::Settings, String> {
        Ok(broadcast::Settings {
            areas: areas(&self.service_areas)?,
            service_id: given(&self.service_id),
            address: given(&self.broadcast_address),
            interface: given(&self.broadcast_interface),
            fast_start: self.broadcast_fast_start,
            forward_query: self.forward_query,
            consumption_interval: (self.consumption_interval > 0)
                .then(|| Nanos::from_unsigned(self.consumption_interval)),
        })
    }

    pub fn http(&self, location: Url) -> Result<HttpSettings, String> {
        let mut trusted = [vec![location], self.fallbacks()?].concat();
        for origin in self
            .trusted_origins
            .iter()
            .flat_map(|it| it.split(','))
            .map(str::trim)
            .filter(|it| !it.is_empty())
        {
            let url = Url::parse(origin).ok().filter(|url| url.has_host());
            trusted.push(url.ok_or_else(|| {
                format!(
                    "{origin:?} in trusted-origins is not an origin such as https://cdn.example"
                )
            })?);
        }
        Ok(HttpSettings {
            user_agent: given(&self.user_agent).unwrap_or_else(|| DEFAULT_USER_AGENT.to_owned()),
            trusted,
            extra_headers: headers(&self.extra_headers)?,
            cookies: self.cookies.clone(),
            user_id: given(&self.user_id),
            user_pw: self.user_pw.clone(),
            proxy: given(&self.proxy),
            ssl_ca_file: given(&self.ssl_ca_file).map(Into::into),
            timeout: Nanos::from_secs(self.timeout.into()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_location_is_a_url_with_or_without_the_prefix_or_a_path() {
        for (text, url) in [
            ("http://h/a b.mpd?t=1", "http://h/a%20b.mpd?t=1"),
            ("DASH+https://h/a.mpd", "https://h/a.mpd"),
            ("dash+file:///a/b.mpd", "file:///a/b.mpd"),
            ("/a/#1 100%?.mpd", "file:///a/%231%20100%25%3F.mpd"),
        ] {
            assert_eq!(parse_location(text).unwrap().as_str(), url);
        }
        assert!(
            parse_location("ftp://h/a.mpd")
                .unwrap_err()
                .contains("scheme ftp")
        );
    }
}
