//! The element's properties.

use std::path::Path;

use gst::prelude::*;
use url::Url;

use super::broadcast::{self, DEFAULT_CONSUMPTION_INTERVAL};
use crate::announce::Areas;
use crate::play::notifications::MediaTypes;
use crate::play::{Config, Limits};
use crate::time::Nanos;
use crate::transport::fetch::HttpSettings;

const DEFAULT_USER_AGENT: &str = concat!("GStreamer livedashsrc/", env!("CARGO_PKG_VERSION"));
const DEFAULT_TIMEOUT: u32 = Config::DEFAULT_TIMEOUT.secs() as u32;
const DEFAULT_RETRIES: i32 = Config::DEFAULT_RETRIES as i32;
const DEFAULT_MAX_BUFFERING_TIME: u64 = Config::DEFAULT_MAX_BUFFERED.0 as u64;
pub const URI_PREFIX: &str = "dash+";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstLiveDashSrcOutput")]
pub enum OutputMode {
    #[default]
    #[enum_value(name = "Parsed elementary streams", nick = "samples")]
    Samples,
    #[enum_value(name = "One fragmented MP4 on each pad", nick = "fragments")]
    Fragments,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub location: Option<String>,
    pub output: OutputMode,
    pub is_live: bool,
    presentation_delay: u64,
    connection_speed: u32,
    min_bitrate: u32,
    max_bitrate: u32,
    max_video_width: u32,
    max_video_height: u32,
    max_buffering_time: u64,
    max_buffering_bytes: u64,
    user_agent: Option<String>,
    extra_headers: Option<gst::Structure>,
    cookies: Vec<String>,
    user_id: Option<String>,
    user_pw: Option<String>,
    trusted_origins: Option<String>,
    proxy: Option<String>,
    timeout: u32,
    retries: i32,
    ssl_ca_file: Option<String>,
    forward_query: bool,
    service_areas: Option<String>,
    service_id: Option<String>,
    broadcast_address: Option<String>,
    broadcast_interface: Option<String>,
    broadcast_fast_start: bool,
    consumption_interval: u64,
    notification_media_types: Option<String>,
    notification_languages: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            location: None,
            output: OutputMode::default(),
            is_live: false,
            presentation_delay: 0,
            connection_speed: 0,
            min_bitrate: 0,
            max_bitrate: 0,
            max_video_width: 0,
            max_video_height: 0,
            max_buffering_time: DEFAULT_MAX_BUFFERING_TIME,
            max_buffering_bytes: Config::DEFAULT_MAX_BUFFERED_BYTES,
            user_agent: Some(DEFAULT_USER_AGENT.to_owned()),
            extra_headers: None,
            cookies: Vec::new(),
            user_id: None,
            user_pw: None,
            trusted_origins: None,
            proxy: None,
            timeout: DEFAULT_TIMEOUT,
            retries: DEFAULT_RETRIES,
            ssl_ca_file: None,
            forward_query: false,
            service_areas: None,
            service_id: None,
            broadcast_address: None,
            broadcast_interface: None,
            broadcast_fast_start: false,
            consumption_interval: DEFAULT_CONSUMPTION_INTERVAL,
            notification_media_types: Some(MediaTypes::ANY.to_owned()),
            notification_languages: None,
        }
    }
}

/// Declares each property once: its field, its kind of specification, and its words.
macro_rules! properties {
    ($($name:literal $field:ident: $spec:ty $([$($option:tt)*])?, $nick:literal, $blurb:literal;)*) => {
        impl Settings {
            pub fn properties() -> Vec<glib::ParamSpec> {
                vec![$(<$spec>::builder($name).nick($nick).blurb($blurb) $($($option)*)? .mutable_ready().build()),*]
            }

            pub fn get(&self, name: &str) -> Option<glib::Value> {
                match name {
                    $($name => Some(self.$field.to_value()),)*
                    _ => None,
                }
            }

            /// GObject has checked the value's type and range.
            pub fn set(&mut self, name: &str, value: &glib::Value) {
                match name {
                    $($name => self.$field = value.get().unwrap_or_default(),)*
                    _ => {}
                }
            }
        }
    };
}

/// `ParamSpecEnum::builder` and `ParamSpecBoxed::builder` take their type as a parameter.
struct OutputSpec;
struct BoxedSpec<T>(std::marker::PhantomData<T>);

impl OutputSpec {
    fn builder(name: &str) -> glib::ParamSpecEnumBuilder<'_, OutputMode> {
        glib::ParamSpecEnum::builder(name)
    }
}

impl<T: StaticType> BoxedSpec<T> {
    fn builder(name: &str) -> glib::ParamSpecBoxedBuilder<'_, T> {
        glib::ParamSpecBoxed::builder(name)
    }
}

properties! {
    "location" location: glib::ParamSpecString,
        "Location", "URL or path of an MPD, a moov description or a service announcement";
    "output" output: OutputSpec,
        "Output", "What the pads carry";
    "is-live" is_live: glib::ParamSpecBoolean,
        "Is live", "Hold presentation-delay from the live edge, and report it as latency";
    "presentation-delay" presentation_delay: glib::ParamSpecUInt64,
        "Presentation delay", "Distance from the live edge in nanoseconds (0 = as the MPD suggests)";
    "connection-speed" connection_speed: glib::ParamSpecUInt [.maximum(u32::MAX / 1000)],
        "Connection speed", "Link speed in kbit/s to choose Representations by (0 = measure it)";
    "min-bitrate" min_bitrate: glib::ParamSpecUInt,
        "Minimum bitrate", "Lowest bandwidth of a Representation to choose, in bit/s";
    "max-bitrate" max_bitrate: glib::ParamSpecUInt,
        "Maximum bitrate", "Highest bandwidth of a Representation to choose, in bit/s (0 = no limit)";
    "max-video-width" max_video_width: glib::ParamSpecUInt,
        "Maximum video width", "Widest video to choose (0 = no limit)";
    "max-video-height" max_video_height: glib::ParamSpecUInt,
        "Maximum video height", "Tallest video to choose (0 = no limit)";
    "max-buffering-time" max_buffering_time: glib::ParamSpecUInt64 [.default_value(DEFAULT_MAX_BUFFERING_TIME)],
        "Maximum buffering time", "How far each stream is fetched ahead of its pad, in nanoseconds";
    "max-buffering-bytes" max_buffering_bytes: glib::ParamSpecUInt64 [.default_value(Config::DEFAULT_MAX_BUFFERED_BYTES)],
        "Maximum buffering bytes", "How far each stream is fetched ahead of its pad, in bytes";
    "user-agent" user_agent: glib::ParamSpecString [.default_value(DEFAULT_USER_AGENT)],
        "User agent", "Value of the User-Agent header";
    "extra-headers" extra_headers: BoxedSpec<gst::Structure>,
        "Extra headers", "Further request headers, sent to trusted origins only";
    "cookies" cookies: BoxedSpec<Vec<String>>,
        "Cookies", "Cookies as NAME=VALUE, sent to trusted origins only";
    "user-id" user_id: glib::ParamSpecString,
        "User id", "User for HTTP Basic authentication, sent to trusted origins only";
    "user-pw" user_pw: glib::ParamSpecString,
        "User password", "Password for HTTP Basic authentication";
    "trusted-origins" trusted_origins: glib::ParamSpecString,
        "Trusted origins", "Origins besides that of location that get headers, cookies and the password, separated by commas";
    "proxy" proxy: glib::ParamSpecString,
        "Proxy", "URL of an HTTP proxy (unset = as the environment says)";
    "timeout" timeout: glib::ParamSpecUInt [.maximum(3600).default_value(DEFAULT_TIMEOUT)],
        "Timeout", "Seconds of silence after which a request fails (0 = never)";
    "retries" retries: glib::ParamSpecInt [.minimum(-1).default_value(DEFAULT_RETRIES)],
        "Retries", "How often a failed request is repeated (-1 = for ever)";
    "ssl-ca-file" ssl_ca_file: glib::ParamSpecString,
        "CA file", "PEM file with certificate authorities to trust";
    "forward-query" forward_query: glib::ParamSpecBoolean,
        "Forward query", "Repeat the query of the MPD's URL on requests to the same origin";
    "service-areas" service_areas: glib::ParamSpecString [.mutable_playing()],
        "Service areas", "Where the receiver is now: area identities separated by commas (unset = unknown)";
    "service-id" service_id: glib::ParamSpecString,
        "Service id", "Which service of an announcement to play (unset = the first that is DASH)";
    "broadcast-address" broadcast_address: glib::ParamSpecString,
        "Broadcast address", "HOST:PORT on which to receive FLUTE (unset = as announced)";
    "broadcast-interface" broadcast_interface: glib::ParamSpecString,
        "Broadcast interface", "Name or address of the network interface on which to join the group (unset = by the routes)";
    "broadcast-fast-start" broadcast_fast_start: glib::ParamSpecBoolean,
        "Broadcast fast start", "Fetch the first segments over HTTP instead of waiting for them to be broadcast";
    "consumption-interval" consumption_interval: glib::ParamSpecUInt64 [.default_value(DEFAULT_CONSUMPTION_INTERVAL)],
        "Consumption interval", "Nanoseconds between livedash-consumption messages (0 = none)";
    "notification-media-types" notification_media_types: glib::ParamSpecString [.default_value(MediaTypes::ANY).mutable_playing()],
        "Notification media types", "Media types that the application can show, such as image/*, separated by commas";
    "notification-languages" notification_languages: glib::ParamSpecString [.mutable_playing()],
        "Notification languages", "Languages for the texts of notifications, best first, separated by commas (unset = the locale's)";
}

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

/// A header's values. As in `souphttpsrc`, an array or a list repeats the header.
fn header_values(value: &glib::Value) -> Vec<Option<String>> {
    let text = |value: &glib::Value| value.transform::<String>().ok()?.get().ok();
    match (value.get::<gst::ArrayRef>(), value.get::<gst::ListRef>()) {
        (Ok(array), _) => array.iter().map(|it| text(it)).collect(),
        (_, Ok(list)) => list.iter().map(|it| text(it)).collect(),
        _ => vec![text(value)],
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

    pub fn config(&self, location: Url, select_all: bool) -> Config {
        Config {
            location,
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
                super::streams::unshowable()
            },
            retries: u32::try_from(self.retries).ok(),
            timeout: Nanos::from_secs(self.timeout.into()),
            max_buffered: Nanos::from_unsigned(self.max_buffering_time),
            max_buffered_bytes: self.max_buffering_bytes,
            seed: fastrand::u64(..),
        }
    }

    pub fn areas(&self) -> Result<Areas, String> {
        let parsed = self.service_areas.as_deref().unwrap_or_default().parse();
        parsed.map_err(|cause| format!("service-areas: {cause}"))
    }

    pub fn broadcast(&self) -> Result<broadcast::Settings, String> {
        let stated = |text: &Option<String>| text.clone().filter(|it| !it.is_empty());
        Ok(broadcast::Settings {
            areas: self.areas()?,
            service_id: stated(&self.service_id),
            address: stated(&self.broadcast_address),
            interface: stated(&self.broadcast_interface),
            fast_start: self.broadcast_fast_start,
            forward_query: self.forward_query,
            consumption_interval: (self.consumption_interval > 0)
                .then(|| Nanos::from_unsigned(self.consumption_interval)),
        })
    }

    pub fn http(&self, location: Url) -> Result<HttpSettings, String> {
        let stated = |text: &Option<String>| text.clone().filter(|it| !it.is_empty());
        let mut trusted = vec![location];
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
        let mut extra_headers = Vec::new();
        for (name, value) in self.extra_headers.iter().flat_map(|it| it.iter()) {
            for text in header_values(value) {
                extra_headers.push((
                    name.to_string(),
                    text.ok_or_else(|| format!("{name} in extra-headers is not text"))?,
                ));
            }
        }
        Ok(HttpSettings {
            user_agent: stated(&self.user_agent).unwrap_or_else(|| DEFAULT_USER_AGENT.to_owned()),
            trusted,
            extra_headers,
            cookies: self.cookies.clone(),
            user_id: stated(&self.user_id),
            user_pw: self.user_pw.clone(),
            proxy: stated(&self.proxy),
            ssl_ca_file: stated(&self.ssl_ca_file).map(Into::into),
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
