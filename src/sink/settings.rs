//! The element's properties as values, and what they mean to the packager and the outlet.

use std::net::SocketAddr;

use super::broadcast;
use super::enums::{Addressing, Carriage, Descriptions, Fec};
use super::failure::Failure;
use crate::package::{ChunkAccess, Config};
use crate::time::Nanos;
use crate::transport::outlet::{self, Outlet, OutletConfig};

pub const DEFAULT_LOCATION: &str = "live.mpd";
/// `GST_CLOCK_TIME_NONE`, since zero means not to linger.
pub const DEFAULT_LINGER: u64 = u64::MAX;

#[derive(Clone)]
pub struct Settings {
    pub location: Option<String>,
    pub listen: Option<String>,
    pub linger: u64,
    pub dynamic: bool,
    pub title: Option<String>,
    pub segment_duration: u64,
    pub chunk_duration: u64,
    pub addressing: Addressing,
    pub time_shift_depth: u64,
    pub update_period: u64,
    pub presentation_delay: u64,
    pub sevi: Carriage,
    pub end_after: u64,
    pub described_ahead: u64,
    pub moov_description: Descriptions,
    pub resume: bool,
    pub utc_timing_url: Option<String>,
    pub event_schemes: Option<String>,
    pub notification_location: Option<String>,
    pub max_buffered_bytes: u64,
    pub extra_headers: Option<gst::Structure>,
    pub user_id: Option<String>,
    pub user_pw: Option<String>,
    pub ssl_ca_file: Option<String>,
    pub s3_endpoint: Option<String>,
    pub s3_region: Option<String>,
    pub timeout: u32,
    pub retries: i32,
    pub max_queue_bytes: u64,
    pub status_page: bool,
    pub player_url: Option<String>,
    pub broadcast_address: Option<String>,
    pub broadcast_interface: Option<String>,
    pub broadcast_ttl: u32,
    pub broadcast_tsi: u32,
    pub broadcast_fec: Fec,
    pub broadcast_fec_overhead: u32,
    pub broadcast_bitrate: u64,
    pub broadcast_url: Option<String>,
    pub public_url: Option<String>,
    pub service_areas: Option<String>,
    pub service_id: Option<String>,
    pub radio_frequency: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            location: Some(DEFAULT_LOCATION.to_owned()),
            listen: None,
            linger: DEFAULT_LINGER,
            dynamic: true,
            title: None,
            segment_duration: Config::DEFAULT_SEGMENT_DURATION.to_unsigned(),
            chunk_duration: 0,
            addressing: Addressing::default(),
            time_shift_depth: Config::DEFAULT_TIME_SHIFT_DEPTH.to_unsigned(),
            update_period: 0,
            presentation_delay: 0,
            sevi: Carriage::default(),
            end_after: 0,
            described_ahead: 0,
            moov_description: Descriptions::default(),
            resume: true,
            utc_timing_url: None,
            event_schemes: None,
            notification_location: None,
            max_buffered_bytes: Config::DEFAULT_MAX_BUFFERED_BYTES,
            extra_headers: None,
            user_id: None,
            user_pw: None,
            ssl_ca_file: None,
            s3_endpoint: None,
            s3_region: None,
            timeout: outlet::DEFAULT_TIMEOUT.secs() as u32,
            retries: outlet::DEFAULT_RETRIES,
            max_queue_bytes: outlet::DEFAULT_MAX_QUEUE_BYTES,
            status_page: true,
            player_url: Some(outlet::DEFAULT_PLAYER_URL.to_owned()),
            broadcast_address: None,
            broadcast_interface: None,
            broadcast_ttl: broadcast::DEFAULT_TTL,
            broadcast_tsi: broadcast::DEFAULT_TSI,
            broadcast_fec: Fec::default(),
            broadcast_fec_overhead: broadcast::DEFAULT_FEC_OVERHEAD,
            broadcast_bitrate: 0,
            broadcast_url: None,
            public_url: None,
            service_areas: None,
            service_id: None,
            radio_frequency: broadcast::DEFAULT_RADIO_FREQUENCY,
        }
    }
}

/// Both zero and `GST_CLOCK_TIME_NONE` leave a duration unset.
pub fn optional(nanos: u64) -> Option<Nanos> {
    (nanos != 0 && nanos != u64::MAX).then(|| Nanos::from_unsigned(nanos))
}

/// An empty string leaves a text unset, since gst-launch has no other way to say so.
pub fn given(text: &Option<String>) -> Option<String> {
    text.clone().filter(|text| !text.is_empty())
}

impl Settings {
    pub fn outlet_config(&self) -> Result<OutletConfig, Failure> {
        let config = self.package_config();
        Ok(OutletConfig {
            location: self.location.clone().unwrap_or_default(),
            listen: given(&self.listen),
            extra_headers: self.headers()?,
            user_id: given(&self.user_id),
            user_pw: given(&self.user_pw),
            ssl_ca_file: given(&self.ssl_ca_file).map(Into::into),
            s3_endpoint: given(&self.s3_endpoint),
            s3_region: given(&self.s3_region),
            timeout: Nanos::from_secs(self.timeout.into()),
            retries: self.retries,
            max_queue_bytes: self.max_queue_bytes,
            segment_duration: config.segment_duration,
            time_shift_depth: config.window().unwrap_or_default(),
            status_page: self.status_page,
            player_url: self.player_url.clone().unwrap_or_default(),
            ..OutletConfig::default()
        })
    }

    fn headers(&self) -> Result<Vec<(String, String)>, Failure> {
        let mut headers = Vec::new();
        for (name, value) in self.extra_headers.iter().flat_map(|fields| fields.iter()) {
            let values = match (value.get::<gst::ArrayRef>(), value.get::<gst::ListRef>()) {
                (Ok(array), _) => array.as_slice(),
                (_, Ok(list)) => list.as_slice(),
                _ => std::slice::from_ref(value),
            };
            for value in values {
                let text = value.transform::<String>().ok();
                let text = text.and_then(|text| text.get::<String>().ok());
                let refusal = || Failure::Settings(format!("the extra header {name} is not text"));
                headers.push((name.to_string(), text.ok_or_else(refusal)?));
            }
        }
        Ok(headers)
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
            segment_duration: Nanos::from_unsigned(self.segment_duration),
            chunk_duration: optional(self.chunk_duration),
            addressing: self.addressing.into(),
            time_shift_depth: optional(self.time_shift_depth),
            update_period: optional(self.update_period),
            presentation_delay: optional(self.presentation_delay),
            carriage: self.sevi.into(),
            described_ahead: optional(self.described_ahead),
            descriptions: self.moov_description.into(),
            utc_timing_url: given(&self.utc_timing_url),
            event_schemes: schemes.map(scheme_and_value).collect(),
            linger: (self.linger != DEFAULT_LINGER).then(|| Nanos::from_unsigned(self.linger)),
            max_buffered_bytes: self.max_buffered_bytes,
            ..Config::default()
        }
    }

    pub fn package_config_for(&self, outlet: &Outlet) -> Config {
        let config = self.package_config();
        let origin = outlet.origin_address();
        let location = self.location.as_deref().unwrap_or_default();
        let uploads = outlet.is_remote() && !location.to_ascii_lowercase().starts_with("s3:");
        Config {
            mpd_name: outlet.mpd_name().to_owned(),
            chunk_access: match (uploads, origin) {
                (true, _) => ChunkAccess::Uploaded,
                (false, Some(_)) => ChunkAccess::Held,
                (false, None) => ChunkAccess::Complete,
            },
            // The viewers of an uploaded stream may have no way to this machine.
            utc_timing_url: config.utc_timing_url.clone().or_else(|| {
                let origin = origin.filter(|_| !outlet.is_remote())?;
                Some(time_url(origin))
            }),
            ..config
        }
    }
}

fn scheme_and_value(text: &str) -> (String, String) {
    let (scheme, value) = text.split_once('|').unwrap_or((text, ""));
    (scheme.to_owned(), value.to_owned())
}

/// An origin on all interfaces does not know by which name it is reached.
fn time_url(origin: SocketAddr) -> String {
    match origin.ip().is_unspecified() {
        true => outlet::TIME_PATH.to_owned(),
        false => format!("http://{origin}{}", outlet::TIME_PATH),
    }
}
