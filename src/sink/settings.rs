//! The element's properties as values, and what they mean to the packager and the store.

use super::enums::{AdMarkers, Addressing, Carriage, Descriptions, Encryption, EpochLock, Fec};
use super::failure::Failure;
use crate::log::Log;
use crate::package::{ChunkAccess, Config};
use crate::shell::properties::{Secret, given, headers, properties};
use crate::time::Nanos;
use crate::transport::store::{self, Store, StoreConfig};

/// `GST_CLOCK_TIME_NONE`, since zero means not to linger.
pub const DEFAULT_LINGER: u64 = u64::MAX;

properties!(Settings {
    // Common settings
    "location" location: Option<String> = Some("live.mpd".to_owned()),
        "Location", "Where to write the MPD, with the segments beside it: a path, an http(s):// URL for PUT, or an s3:// URL";
    "listen" listen: Option<String>,
        "Listen", "HOST:PORT at which the built-in web server serves the stream and a status page (unset = no server)";
    "dynamic" dynamic: bool = true,
        "Dynamic", "Make a live stream, and pace a file by the clock (false = package at full speed for playback on demand)";
    "segment-duration" segment_duration: u64 = Config::DEFAULT_SEGMENT_DURATION.to_unsigned(),
        "Segment duration", "How long each segment should last, in nanoseconds";
    "chunk-duration" chunk_duration: u64,
        "Chunk duration", "For low latency, send each segment in chunks of this duration while it is made, in nanoseconds (0 = whole segments)";
    "time-shift-depth" time_shift_depth: u64 = Config::DEFAULT_TIME_SHIFT_DEPTH.to_unsigned(),
        "Time-shift depth", "How far live viewers can go back, in nanoseconds; older segments are deleted (0 = keep all)";
    "hls" hls: bool,
        "HLS", "Also write HLS playlists for the same segments; the main one has the MPD's name with .m3u8";
    "title" title: Option<String>,
        "Title", "The programme's title, for the MPD and the status page";

    // Timing and the end
    "presentation-delay" presentation_delay: u64,
        "Presentation delay", "How far behind the live edge players should stay, in nanoseconds (0 = automatic)";
    "update-period" update_period: u64,
        "Update period", "How often ordinary players should fetch the MPD again, in nanoseconds (0 = once a segment)";
    "utc-timing-url" utc_timing_url: Option<String>,
        "UTC timing URL", "The URL from which players get the time as an xs:dateTime (unset = from the server that has the MPD)";
    "end-after" end_after: u64,
        "End after", "End the stream after this duration and announce that in advance, in nanoseconds; with epoch-lock, a Unix time (0 = at EOS)", mutable: gst::PARAM_FLAG_MUTABLE_PLAYING;
    "linger" linger: u64 = DEFAULT_LINGER,
        "Linger", "How long the built-in web server goes on serving after the end, in nanoseconds (-1 = until viewers have reached the end)";

    // Events
    "sevi" sevi: Carriage,
        "Server events", "How the segments carry server events, which tell players of a changed MPD and of the end";
    "inband-mpd" inband_mpd: bool = true,
        "In-band MPD", "Put a changed MPD into the segments that announce it, so that livedashsrc need not fetch it";
    "event-schemes" event_schemes: Option<String>,
        "Event schemes", "Schemes of in-band events that the MPD declares from the start, each as URI or URI|VALUE, separated by spaces";
    "ad-markers" ad_markers: AdMarkers,
        "Ad markers", "Where SCTE-35 ad markers from the input are signalled";
    "notification-location" notification_location: Option<String>,
        "Notification location", "An XML file with an OMA BCAST notification, which is sent to the viewers whenever the file changes";

    // Addressing and descriptions
    "addressing" addressing: Addressing,
        "Addressing", "Whether the MPD gives segments by number, or lists them in a SegmentTimeline";
    "described-ahead" described_ahead: u64,
        "Described ahead", "How far ahead the MPD promises not to change, so that players spread their updates, in nanoseconds (0 = no promise)";
    "moov-description" moov_description: Descriptions,
        "moov description", "Whether to write MP4 files without samples, from which livedashsrc can play without the MPD";
    "max-buffered-bytes" max_buffered_bytes: u64 = Config::DEFAULT_MAX_BUFFERED_BYTES,
        "Max. buffered bytes", "The most bytes that one track may hold while it waits for a keyframe or for the other tracks";

    // Restarts and redundancy
    "resume" resume: bool = true,
        "Resume", "After a crash or restart, continue the live stream that is at the location, and keep a state file for that";
    "epoch-lock" epoch_lock: EpochLock,
        "Epoch lock", "Cut segments by absolute time from this source, so that several sinks write the same stream for redundancy";
    "epoch-delay" epoch_delay: u64,
        "Epoch delay", "With epoch-lock, how long media may take from its capture to the sink, in nanoseconds (0 = automatic)";

    // Encryption
    "encryption" encryption: Encryption,
        "Encryption", "The Common Encryption scheme for audio and video, whose keys come from keys or cpix-location";
    "keys" keys: Secret,
        "Keys", "The encryption key as KID:KEY in hex, for all pads that have no key of their own (it cannot be read back)";
    "cpix-location" cpix_location: Option<String>,
        "CPIX location", "A CPIX file with keys and DRM signalling, which rotates the keys whenever it changes";
    "license-url" license_url: Option<String>,
        "License URL", "The URL of a ClearKey licence server, which the MPD names for the players";

    // The built-in origin
    "ssl-cert-file" ssl_cert_file: Option<String>,
        "SSL certificate file", "A PEM file with a certificate chain, with which the built-in web server speaks TLS and HTTP/2";
    "ssl-key-file" ssl_key_file: Option<String>,
        "SSL key file", "A PEM file with the private key for ssl-cert-file (unset = the key is in that file)";
    "status-page" status_page: bool = true,
        "Status page", "Have the built-in web server serve the status page, /stats.json, /metrics and /health";
    "player-url" player_url: Option<String> = Some(store::DEFAULT_PLAYER_URL.to_owned()),
        "Player URL", "The URL from which the status page loads the dash.js player (empty = no player)";

    // Uploads
    "user-id" user_id: Option<String>,
        "User id", "The user name for HTTP uploads, or the id of the S3 access key";
    "user-pw" user_pw: Option<String>,
        "User password", "The password for HTTP uploads, or the secret S3 access key";
    "extra-headers" extra_headers: Option<gst::Structure>,
        "Extra headers", "HTTP headers to add to every upload, as the fields of a structure";
    "ssl-ca-file" ssl_ca_file: Option<String>,
        "SSL CA file", "A PEM file with certificate authorities to trust for uploads, beside the system's";
    "s3-endpoint" s3_endpoint: Option<String>,
        "S3 endpoint", "For an s3:// location, the URL of an S3-compatible service (unset = from the environment, or AWS)";
    "s3-region" s3_region: Option<String>,
        "S3 region", "For an s3:// location, the bucket's region (unset = from the environment, or us-east-1)";
    "timeout" timeout: u32 = store::DEFAULT_TIMEOUT.secs() as u32,
        "Timeout", "How long an upload may make no progress, in seconds (0 = for ever)";
    "retries" retries: i32 = store::DEFAULT_RETRIES,
        "Retries", "How many times a failed upload is repeated (-1 = for ever)";
    "max-queue-bytes" max_queue_bytes: u64 = store::DEFAULT_MAX_QUEUE_BYTES,
        "Max. queue bytes", "How many bytes may wait for upload before the input is held back";

    // Broadcast
    "broadcast-address" broadcast_address: Option<String>,
        "Broadcast address", "HOST:PORT to which segments are broadcast as FLUTE over UDP, usually a multicast group (unset = no broadcast)";
    "broadcast-interface" broadcast_interface: Option<String>,
        "Broadcast interface", "The name or address of the network interface to broadcast from (unset = by the routing table)";
    "broadcast-ttl" broadcast_ttl: u32 = 1,
        "Broadcast TTL", "The time to live of multicast packets, in hops up to 255";
    "broadcast-tsi" broadcast_tsi: u32 = 1,
        "Broadcast TSI", "The FLUTE transport session identifier, up to 65535, which tells apart broadcasts to one address";
    "broadcast-fec" broadcast_fec: Fec,
        "Broadcast FEC", "The forward error correction with which receivers repair lost broadcast packets";
    "broadcast-fec-overhead" broadcast_fec_overhead: u32 = 20,
        "Broadcast FEC overhead", "How much repair data is broadcast, in percent of each segment, up to 100";
    "broadcast-bitrate" broadcast_bitrate: u64,
        "Broadcast bitrate", "The highest rate at which to broadcast, in bits per second (0 = send each segment within half its duration)";
    "broadcast-url" broadcast_url: Option<String>,
        "Broadcast URL", "A URL prefix that names the broadcast copies of the segments, and becomes the MPD's second BaseURL (unset = none)";
    "public-url" public_url: Option<String>,
        "Public URL", "The URL of the MPD's folder as broadcast receivers reach it over HTTP (unset = from listen, or relative URLs)";
    "service-areas" service_areas: Option<String>,
        "Service areas", "The areas in which the broadcast is available, as service area identities from 0 to 65535, separated by commas";
    "service-id" service_id: Option<String>,
        "Service id", "The URI that identifies the broadcast service in its announcement (unset = generated)";
    "radio-frequency" radio_frequency: u32,
        "Radio frequency", "The radio channel number that the broadcast's announcement states for its service areas";
});

/// Both zero and `GST_CLOCK_TIME_NONE` leave a duration unset.
pub fn optional(nanos: u64) -> Option<Nanos> {
    (nanos != 0 && nanos != u64::MAX).then(|| Nanos::from_unsigned(nanos))
}

impl Settings {
    pub fn store_config(&self, log: Log) -> Result<StoreConfig, Failure> {
        let config = self.package_config();
        Ok(StoreConfig {
            location: self.location.clone().unwrap_or_default(),
            listen: given(&self.listen),
            extra_headers: headers(&self.extra_headers).map_err(Failure::Settings)?,
            user_id: given(&self.user_id),
            user_pw: given(&self.user_pw),
            ssl_ca_file: given(&self.ssl_ca_file).map(Into::into),
            ssl_cert_file: given(&self.ssl_cert_file).map(Into::into),
            ssl_key_file: given(&self.ssl_key_file).map(Into::into),
            s3_endpoint: given(&self.s3_endpoint),
            s3_region: given(&self.s3_region),
            timeout: Nanos::from_secs(self.timeout.into()),
            retries: self.retries,
            max_queue_bytes: self.max_queue_bytes,
            segment_duration: config.segment_duration,
            live: config.dynamic,
            has_twin: config.is_locked(),
            time_shift_depth: config.window().unwrap_or_default(),
            status_page: self.status_page,
            player_url: self.player_url.clone().unwrap_or_default(),
            log,
            ..StoreConfig::default()
        })
    }

    /// All that does not depend on where the output goes.
    pub fn package_config(&self) -> Config {
        let schemes = self
            .event_schemes
            .iter()
            .flat_map(|all| all.split_whitespace());
        Config {
            title: given(&self.title),
            dynamic: self.dynamic,
            resume: self.resume,
            epoch_lock: self.epoch_lock.into(),
            epoch_delay: optional(self.epoch_delay),
            segment_duration: Nanos::from_unsigned(self.segment_duration),
            chunk_duration: optional(self.chunk_duration),
            hls: self.hls,
            ad_markers: self.ad_markers.into(),
            addressing: self.addressing.into(),
            time_shift_depth: optional(self.time_shift_depth),
            update_period: optional(self.update_period),
            presentation_delay: optional(self.presentation_delay),
            carriage: self.sevi.into(),
            inband_mpd: self.inband_mpd,
            described_ahead: optional(self.described_ahead),
            descriptions: self.moov_description.into(),
            utc_timing_url: given(&self.utc_timing_url),
            event_schemes: schemes.map(scheme_and_value).collect(),
            linger: (self.linger != DEFAULT_LINGER).then(|| Nanos::from_unsigned(self.linger)),
            max_buffered_bytes: self.max_buffered_bytes,
            ..Config::default()
        }
    }

    pub fn package_config_for(&self, store: &Store) -> Config {
        let config = self.package_config();
        let origin = store.origin_address();
        let location = self.location.as_deref().unwrap_or_default();
        let uploads = store.is_remote() && !location.to_ascii_lowercase().starts_with("s3:");
        Config {
            mpd_name: store.mpd_name().to_owned(),
            chunk_access: match (uploads, origin) {
                (true, _) => ChunkAccess::Uploaded,
                (false, Some(_)) => ChunkAccess::Held,
                (false, None) => ChunkAccess::Complete,
            },
            has_origin: origin.is_some(),
            // The viewers of an uploaded stream may have no way to this machine.
            utc_timing_url: config.utc_timing_url.clone().or_else(|| {
                origin.filter(|_| !store.is_remote())?;
                // Twins have different addresses, and the same MPD.
                let url = store.origin_url().filter(|_| !config.is_locked());
                Some(url.unwrap_or_default() + store::TIME_PATH)
            }),
            ..config
        }
    }
}

fn scheme_and_value(text: &str) -> (String, String) {
    let (scheme, value) = text.split_once('|').unwrap_or((text, ""));
    (scheme.to_owned(), value.to_owned())
}
