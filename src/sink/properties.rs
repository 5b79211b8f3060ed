//! The table that ties each property to its field.

use gst::prelude::*;

use super::settings::Settings;

/// A field's type, as a property whose default is the field's value.
pub trait Property {
    fn spec(self, name: &'static str, text: Text, flags: glib::ParamFlags) -> glib::ParamSpec;
}

/// The nick and the blurb.
pub type Text = (&'static str, &'static str);

macro_rules! property_type {
    ($type:ty, |$name:ident, $default:pat_param| $builder:expr) => {
        impl Property for $type {
            fn spec(
                self,
                $name: &'static str,
                text: Text,
                flags: glib::ParamFlags,
            ) -> glib::ParamSpec {
                let $default = &self;
                $builder.nick(text.0).blurb(text.1).flags(flags).build()
            }
        }
    };
}

property_type!(bool, |name, value| glib::ParamSpecBoolean::builder(name)
    .default_value(*value));
property_type!(u32, |name, value| glib::ParamSpecUInt::builder(name)
    .default_value(*value));
property_type!(u64, |name, value| glib::ParamSpecUInt64::builder(name)
    .default_value(*value));
property_type!(i32, |name, value| glib::ParamSpecInt::builder(name)
    .minimum(-1)
    .default_value(*value));
property_type!(Option<String>, |name, value| {
    glib::ParamSpecString::builder(name).default_value(value.as_deref())
});
property_type!(Option<gst::Structure>, |name, _| {
    glib::ParamSpecBoxed::builder::<gst::Structure>(name)
});
property_type!(super::enums::Addressing, |name, value| {
    glib::ParamSpecEnum::builder_with_default(name, *value)
});
property_type!(super::enums::Carriage, |name, value| {
    glib::ParamSpecEnum::builder_with_default(name, *value)
});
property_type!(super::enums::Fec, |name, value| {
    glib::ParamSpecEnum::builder_with_default(name, *value)
});
property_type!(super::enums::Delivery, |name, value| {
    glib::ParamSpecEnum::builder_with_default(name, *value)
});
property_type!(super::enums::Descriptions, |name, value| {
    glib::ParamSpecEnum::builder_with_default(name, *value)
});

/// Gives a settings struct `specs`, `get` and `set`. A property can be set up to READY, unless
/// its row names other flags.
macro_rules! properties {
    ($settings:ty { $($name:literal => $field:ident, $nick:literal, $blurb:literal $(, $flags:expr)?;)+ }) => {
        impl $settings {
            pub fn specs() -> Vec<glib::ParamSpec> {
                use $crate::sink::properties::Property;
                let defaults = Self::default();
                vec![$({
                    let mutable = [$($flags,)? gst::PARAM_FLAG_MUTABLE_READY][0];
                    let flags = glib::ParamFlags::READWRITE | mutable;
                    defaults.$field.spec($name, ($nick, $blurb), flags)
                }),+]
            }

            pub fn get(&self, spec: &glib::ParamSpec) -> glib::Value {
                match spec.name() {
                    $($name => self.$field.to_value(),)+
                    _ => spec.default_value().clone(),
                }
            }

            /// GObject has checked the value's type.
            pub fn set(&mut self, spec: &glib::ParamSpec, value: &glib::Value) {
                match spec.name() {
                    $($name => self.$field = value.get().unwrap_or_default(),)+
                    _ => {}
                }
            }
        }
    };
}
pub(super) use properties;

properties!(Settings {
    "location" => location, "Location",
        "The MPD's path, or its http(s):// (PUT) or s3:// URL";
    "listen" => listen, "Listen",
        "HOST:PORT of the built-in origin (unset = no origin)";
    "linger" => linger, "Linger",
        "How long the origin goes on serving after the end, in ns (-1 = automatic)";
    "dynamic" => dynamic, "Dynamic",
        "Pace the input by the clock and write a live MPD; otherwise package at full speed";
    "title" => title, "Title",
        "The programme's title, for the MPD and the status page";
    "segment-duration" => segment_duration, "Segment duration",
        "The wanted duration of a segment, in ns";
    "chunk-duration" => chunk_duration, "Chunk duration",
        "The duration of a low-latency chunk, in ns (0 = whole segments)";
    "addressing" => addressing, "Addressing",
        "How the MPD names segments";
    "time-shift-depth" => time_shift_depth, "Time-shift depth",
        "Segments older than this are deleted, in ns (0 = keep all)";
    "update-period" => update_period, "Update period",
        "minimumUpdatePeriod, for players that poll, in ns (0 = automatic)";
    "presentation-delay" => presentation_delay, "Presentation delay",
        "How far behind the live edge players should stay, in ns (0 = automatic)";
    "sevi" => sevi, "Server events",
        "How the segments carry server events";
    "end-after" => end_after, "End after",
        "The planned duration of the presentation, in ns (0 = none)",
        gst::PARAM_FLAG_MUTABLE_PLAYING;
    "described-ahead" => described_ahead, "Described ahead",
        "How far ahead PresentationTimeDescribed is kept, in ns (0 = not written)";
    "moov-description" => moov_description, "moov description",
        "Which sample-less MP4 files are written to stand in for the MPD";
    "resume" => resume, "Resume",
        "Continue an unfinished live presentation that is found at the location";
    "utc-timing-url" => utc_timing_url, "UTC timing URL",
        "Where players get the time as xs:dateTime (unset = the built-in origin, if any)";
    "event-schemes" => event_schemes, "Event schemes",
        "In-band event schemes to declare from the start, each as URI or URI|VALUE, separated by spaces";
    "notification-location" => notification_location, "Notification location",
        "A notification message's file, which is sent again whenever it changes";
    "max-buffered-bytes" => max_buffered_bytes, "Max. buffered bytes",
        "The most media that one track may hold while it waits for a cut";
    "extra-headers" => extra_headers, "Extra headers",
        "Headers to add to every upload";
    "user-id" => user_id, "User id",
        "The user for uploads, or the id of the S3 access key";
    "user-pw" => user_pw, "User password",
        "The password for uploads, or the secret S3 access key";
    "ssl-ca-file" => ssl_ca_file, "SSL CA file",
        "A PEM file with further certificate authorities to trust";
    "s3-endpoint" => s3_endpoint, "S3 endpoint",
        "The URL of an S3-compatible service";
    "s3-region" => s3_region, "S3 region",
        "The region of the bucket";
    "timeout" => timeout, "Timeout",
        "How long an upload may make no progress, in seconds (0 = for ever)";
    "retries" => retries, "Retries",
        "How often a failed upload is repeated (-1 = for ever)";
    "max-queue-bytes" => max_queue_bytes, "Max. queue bytes",
        "How much may wait for upload before the input is held back";
    "status-page" => status_page, "Status page",
        "Whether the built-in origin serves / and /stats.json";
    "player-url" => player_url, "Player URL",
        "Where the status page loads dash.js from (empty = no player)";
    "broadcast-address" => broadcast_address, "Broadcast address",
        "HOST:PORT to which FLUTE is sent, multicast or unicast (unset = no broadcast)";
    "broadcast-interface" => broadcast_interface, "Broadcast interface",
        "The name or address of the network interface to send from (unset = by the routes)";
    "broadcast-ttl" => broadcast_ttl, "Broadcast TTL",
        "The time to live of multicast packets, up to 255";
    "broadcast-tsi" => broadcast_tsi, "Broadcast TSI",
        "The FLUTE session's identifier, up to 65535";
    "broadcast-fec" => broadcast_fec, "Broadcast FEC",
        "The forward error correction of broadcast segments";
    "broadcast-fec-overhead" => broadcast_fec_overhead, "Broadcast FEC overhead",
        "Repair data in percent of a segment, up to 100";
    "broadcast-bitrate" => broadcast_bitrate, "Broadcast bitrate",
        "The most bits per second to send (0 = each segment within half its duration)";
    "broadcast-url" => broadcast_url, "Broadcast URL",
        "A URL prefix of its own for what is broadcast, and the MPD's second BaseURL";
    "public-url" => public_url, "Public URL",
        "The URL of the MPD's folder, for the announcement (unset = from listen, or relative)";
    "service-areas" => service_areas, "Service areas",
        "Where the service is available: area identities separated by commas";
    "service-id" => service_id, "Service id",
        "The URI that identifies the service in its announcement (unset = generated)";
    "radio-frequency" => radio_frequency, "Radio frequency",
        "The channel number that the announcement states for the service areas";
});
