//! The status page, and the figures that it shows.

use std::sync::{Arc, Mutex};

use hyper::header;
use serde_json::{Value, json};

use super::response::{self, Response, set_static};
use crate::mpd::path_as_url;
use crate::time::Nanos;
use crate::transport::clock;
use crate::transport::store::{StoreConfig, StoreStats, Vitals, Warnings};
use crate::transport::sync::lock;

/// The page is the same for every stream. All that a user wrote reaches it as JSON, and is only
/// ever inserted as text.
const PAGE: &str = concat!(
    include_str!("status/page.html"),
    "<style>\n",
    include_str!("status/page.css"),
    "</style>\n<script type=\"module\">\n",
    include_str!("status/page.js"),
    "</script>\n",
);

pub struct StatusPage {
    mpd_path: String,
    player_url: String,
    presentation: Mutex<Arc<Value>>,
    vitals: Mutex<Arc<Vitals>>,
    pub warnings: Arc<Warnings>,
}

impl StatusPage {
    pub fn new(mpd_name: &str, config: &StoreConfig) -> Self {
        Self {
            mpd_path: path_as_url(mpd_name),
            player_url: config.player_url.clone(),
            presentation: Mutex::new(Arc::new(json!({}))),
            vitals: Mutex::default(),
            warnings: config.warnings.clone(),
        }
    }

    pub fn set(&self, presentation: Value, vitals: Vitals) {
        *lock(&self.presentation) = Arc::new(presentation);
        *lock(&self.vitals) = Arc::new(vitals);
    }

    pub fn vitals(&self) -> Arc<Vitals> {
        lock(&self.vitals).clone()
    }

    pub fn html(&self) -> Response {
        let mut response = response::uncached("text/html; charset=utf-8", PAGE);
        // The player's host need not learn the addresses of other people's origins.
        set_static(&mut response, header::REFERRER_POLICY, "no-referrer");
        response
    }

    /// `channels` are the names of all MPDs at this address that have a page.
    pub fn json(&self, delivery: &StoreStats, channels: &[&str]) -> Response {
        let presentation = lock(&self.presentation).clone();
        let figures = json!({
            "now": clock::now().floor_to(Nanos::MILLISECOND).to_string(),
            "mpd": self.mpd_path,
            "channels": channels,
            "player_url": self.player_url,
            "presentation": *presentation,
            "delivery": delivery,
            "warnings": self.warnings.recent(),
        });
        response::uncached("application/json", figures.to_string())
    }
}
