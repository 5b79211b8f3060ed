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
    "location" location: Option<String> = Some("live.mpd".to_owned()),
        "Location", "The MPD's path, or its http(s):// (PUT) or s3:// URL";
    "listen" listen: Option<String>,
        "Listen", "HOST:PORT of the built-in origin (unset = no origin)";
    "ssl-cert-file" ssl_cert_file: Option<String>,
        "SSL certificate file", "A PEM file with the certificate chain with which the built-in origin speaks TLS and HTTP/2";
    "ssl-key-file" ssl_key_file: Option<String>,
        "SSL key file", "A PEM file with that certificate's private key (unset = it is in ssl-cert-file)";
    "hls" hls: bool,
        "HLS", "Also write HLS playlists for the same segments, starting from <MPD stem>.m3u8";
    "ad-markers" ad_markers: AdMarkers,
        "Ad markers", "Where SCTE-35 sections are signalled";
    "encryption" encryption: Encryption,
        "Encryption", "The Common Encryption scheme for audio and video";
    "keys" keys: Secret,
        "Keys", "KID:KEY in hex, for the pads that have no key of their own (it reads as unset)";
    "cpix-location" cpix_location: Option<String>,
        "CPIX location", "A CPIX file with keys and DRM signalling, which rotates the keys whenever it changes";
    "license-url" license_url: Option<String>,
        "License URL", "The ClearKey licence server that the MPD names";
    "linger" linger: u64 = DEFAULT_LINGER,
        "Linger", "How long the origin goes on serving after the end, in ns (-1 = automatic)";
    "dynamic" dynamic: bool = true,
        "Dynamic", "Pace the input by the clock and write a live MPD; otherwise package at full speed";
    "title" title: Option<String>,
        "Title", "The programme's title, for the MPD and the status page";
    "segment-duration" segment_duration: u64 = Config::DEFAULT_SEGMENT_DURATION.to_unsigned(),
        "Segment duration", "The wanted duration of a segment, in ns";
    "chunk-duration" chunk_duration: u64,
        "Chunk duration", "The duration of a low-latency chunk, in ns (0 = whole segments)";
    "addressing" addressing: Addressing,
        "Addressing", "How the MPD names segments";
    "time-shift-depth" time_shift_depth: u64 = Config::DEFAULT_TIME_SHIFT_DEPTH.to_unsigned(),
        "Time-shift depth", "Segments older than this are deleted, in ns (0 = keep all)";
    "update-period" update_period: u64,
        "Update period", "minimumUpdatePeriod, for players that poll, in ns (0 = automatic)";
    "presentation-delay" presentation_delay: u64,
        "Presentation delay", "How far behind the live edge players should stay, in ns (0 = automatic)";
    "sevi" sevi: Carriage,
        "Server events", "How the segments carry server events";
    "inband-mpd" inband_mpd: bool = true,
        "In-band MPD", "Whether the segments that announce a changed MPD also carry it, which spares livedashsrc the request";
    "end-after" end_after: u64,
        "End after", "The planned duration of the presentation, in ns (0 = none)", mutable: gst::PARAM_FLAG_MUTABLE_PLAYING;
    "described-ahead" described_ahead: u64,
        "Described ahead", "How far ahead PresentationTimeDescribed is kept, in ns (0 = not written)";
    "moov-description" moov_description: Descriptions,
        "moov description", "Which sample-less MP4 files are written to stand in for the MPD";
    "resume" resume: bool = true,
        "Resume", "Continue an unfinished live presentation that is found at the location, and store the state for that";
    "epoch-lock" epoch_lock: EpochLock,
        "Epoch lock", "Where the absolute time comes from with which several sinks write the same presentation";
    "epoch-delay" epoch_delay: u64,
        "Epoch delay", "With epoch-lock, how long after its absolute time media is said to be available, in ns (0 = automatic)";
    "utc-timing-url" utc_timing_url: Option<String>,
        "UTC timing URL", "Where players get the time as xs:dateTime (unset = the built-in origin, if any)";
    "event-schemes" event_schemes: Option<String>,
        "Event schemes", "In-band event schemes to declare from the start, each as URI or URI|VALUE, separated by spaces";
    "notification-location" notification_location: Option<String>,
        "Notification location", "A notification message's file, which is sent again whenever it changes";
    "max-buffered-bytes" max_buffered_bytes: u64 = Config::DEFAULT_MAX_BUFFERED_BYTES,
        "Max. buffered bytes", "The most media that one track may hold while it waits for a cut";
    "extra-headers" extra_headers: Option<gst::Structure>,
        "Extra headers", "Headers to add to every upload";
    "user-id" user_id: Option<String>,
        "User id", "The user for uploads, or the id of the S3 access key";
    "user-pw" user_pw: Option<String>,
        "User password", "The password for uploads, or the secret S3 access key";
    "ssl-ca-file" ssl_ca_file: Option<String>,
        "SSL CA file", "A PEM file with further certificate authorities to trust";
    "s3-endpoint" s3_endpoint: Option<String>,
        "S3 endpoint", "The URL of an S3-compatible service";
    "s3-region" s3_region: Option<String>,
        "S3 region", "The region of the bucket";
    "timeout" timeout: u32 = store::DEFAULT_TIMEOUT.secs() as u32,
        "Timeout", "How long an upload may make no progress, in seconds (0 = for ever)";
    "retries" retries: i32 = store::DEFAULT_RETRIES,
        "Retries", "How often a failed upload is repeated (-1 = for ever)";
    "max-queue-bytes" max_queue_bytes: u64 = store::DEFAULT_MAX_QUEUE_BYTES,
        "Max. queue bytes", "How much may wait for upload before the input is held back";
    "status-page" status_page: bool = true,
        "Status page", "Whether the built-in origin serves /, /stats.json, /metrics and /health";
    "player-url" player_url: Option<String> = Some(store::DEFAULT_PLAYER_URL.to_owned()),
        "Player URL", "Where the status page loads dash.js from (empty = no player)";
    "broadcast-address" broadcast_address: Option<String>,
        "Broadcast address", "HOST:PORT to which FLUTE is sent, multicast or unicast (unset = no broadcast)";
    "broadcast-interface" broadcast_interface: Option<String>,
        "Broadcast interface", "The name or address of the network interface to send from (unset = by the routes)";
    "broadcast-ttl" broadcast_ttl: u32 = 1,
        "Broadcast TTL", "The time to live of multicast packets, up to 255";
    "broadcast-tsi" broadcast_tsi: u32 = 1,
        "Broadcast TSI", "The FLUTE session's identifier, up to 65535";
    "broadcast-fec" broadcast_fec: Fec,
        "Broadcast FEC", "The forward error correction of broadcast segments";
    "broadcast-fec-overhead" broadcast_fec_overhead: u32 = 20,
        "Broadcast FEC overhead", "Repair data in percent of a segment, up to 100";
    "broadcast-bitrate" broadcast_bitrate: u64,
        "Broadcast bitrate", "The most bits per second to send (0 = each segment within half its duration)";
    "broadcast-url" broadcast_url: Option<String>,
        "Broadcast URL", "A URL prefix of its own for what is broadcast, and the MPD's second BaseURL";
    "public-url" public_url: Option<String>,
        "Public URL", "The URL of the MPD's folder, for the announcement (unset = from listen, or relative)";
    "service-areas" service_areas: Option<String>,
        "Service areas", "Where the service is available: area identities separated by commas";
    "service-id" service_id: Option<String>,
        "Service id", "The URI that identifies the service in its announcement (unset = generated)";
    "radio-frequency" radio_frequency: u32,
        "Radio frequency", "The channel number that the announcement states for the service areas";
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
