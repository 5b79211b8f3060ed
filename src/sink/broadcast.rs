//! Sends over FLUTE what the pads ask for, and adds the announcement to what is stored.

use std::sync::Mutex;
use std::time::Duration;

use gst::prelude::*;
use url::Url;

use super::failure::Failure;
use super::messages;
use super::pad::SinkPad;
use super::settings::Settings;
use crate::announce::Session;
use crate::package::broadcast::{Broadcaster, Config, Fec, Track};
use crate::package::{Batch, Delivery};
use crate::shell::debug::log_for;
use crate::shell::properties::{areas, given};
use crate::time::Nanos;
use crate::transport::clock;
use crate::transport::flute::{self, Sender, Sending};
use crate::transport::store::Store;
use crate::transport::sync::lock;

const MIN_BITRATE: u64 = 64_000;
const DRAIN_CHECK: Duration = Duration::from_millis(50);

pub struct Broadcast {
    element: glib::WeakRef<gst::Element>,
    sender: Sender,
    /// The prefix of what is broadcast, if it has one of its own.
    pub url: Option<String>,
    /// With the pads' settings as they were last seen.
    state: Mutex<(Broadcaster, Result<Vec<Track>, String>)>,
}

fn refusal(cause: impl ToString) -> Failure {
    Failure::Settings(cause.to_string())
}

impl Broadcast {
    /// `None` without a `broadcast-address`.
    pub fn start(
        element: &gst::Element,
        settings: &Settings,
        store: &Store,
    ) -> Result<Option<Self>, Failure> {
        let tracks = tracks(element).map_err(refusal)?;
        let Some(address) = given(&settings.broadcast_address) else {
            if let Some(track) = tracks.iter().find(|it| it.delivery != Delivery::Unicast) {
                let text = format!(
                    "{} is not broadcast, because broadcast-address is not set",
                    track.id
                );
                messages::warn(element, &text);
            }
            return Ok(None);
        };
        if !settings.dynamic {
            return Err(refusal(
                "broadcast-address needs dynamic=true: a broadcast runs in real time",
            ));
        }
        let destination = flute::destination(&address).map_err(refusal)?;
        let ttl: u8 = within("broadcast-ttl", settings.broadcast_ttl, 255)?;
        let sending = sending(settings)?;
        let interface = given(&settings.broadcast_interface);
        let sender =
            Sender::open(destination, ttl, interface.as_deref(), sending).map_err(refusal)?;

        let origin = store.origin_url().filter(|_| !store.is_remote());
        let public_url = given(&settings.public_url).or(origin.map(|it| it + "/"));
        let config = Config {
            mpd_name: store.mpd_name().to_owned(),
            session: Session {
                name: given(&settings.title).unwrap_or_else(|| store.mpd_name().to_owned()),
                destination,
                ttl: (destination.is_ipv4() && destination.ip().is_multicast()).then_some(ttl),
                source: Some(sender.source()),
                tsi: sending.tsi.into(),
                fec_encoding_id: sending.fec.encoding_id(),
                kbit_per_second: sending.bitrate.map(|it| it.div_ceil(1000)),
            },
            service_id: given(&settings.service_id),
            areas: areas(&settings.service_areas).map_err(refusal)?,
            radio_frequency: settings.radio_frequency,
            public_url: folder_url("public-url", public_url)?,
            broadcast_url: folder_url("broadcast-url", given(&settings.broadcast_url))?,
        };
        let url = config.broadcast_url.as_ref().map(Url::to_string);
        let broadcaster = Broadcaster::new(config, &tracks, log_for(element)).map_err(refusal)?;
        Ok(Some(Self {
            element: element.downgrade(),
            sender,
            url,
            state: Mutex::new((broadcaster, Ok(tracks))),
        }))
    }

    /// Sends what is to be sent, and adds the announcement to what is to be stored.
    pub fn pass(&self, batch: &mut Batch) -> Result<(), Failure> {
        let Some(element) = self.element.upgrade() else {
            return Ok(());
        };
        let tracks = tracks(&element);
        let (sent, refused) = {
            let (broadcaster, seen) = &mut *lock(&self.state);
            let mut refused = None;
            if *seen != tracks {
                *seen = tracks.clone();
                refused = tracks
                    .and_then(|it| broadcaster.set_tracks(&it).map_err(|it| it.to_string()))
                    .err();
            }
            (broadcaster.handle(clock::now(), batch), refused)
        };
        let refused = refused.map(|cause| format!("the broadcast stays as it was: {cause}"));
        for text in refused.into_iter().chain(self.sender.take_warning()) {
            messages::warn(&element, &text);
        }
        sent.map_err(refusal)?
            .into_iter()
            .for_each(|it| self.sender.send(it));
        Ok(())
    }

    /// Ends when the last segments and the final MPD have gone out.
    pub async fn drained(&self) {
        while !self.sender.is_drained() {
            tokio::time::sleep(DRAIN_CHECK).await;
        }
    }

    pub fn stop(&self) {
        self.sender.stop();
    }

    pub fn add_stats(&self, stats: &mut gst::Structure) {
        let counters = self.sender.counters();
        stats.set("broadcast-packets", counters.packets);
        stats.set("broadcast-bytes", counters.bytes);
        stats.set("broadcast-segments", counters.segments);
        stats.set("broadcast-dropped-segments", counters.dropped_segments);
        stats.set("broadcast-send-errors", counters.send_errors);
    }
}

fn sending(settings: &Settings) -> Result<Sending, Failure> {
    let bitrate = Some(settings.broadcast_bitrate).filter(|&it| it > 0);
    if let Some(bitrate) = bitrate.filter(|&it| it < MIN_BITRATE) {
        return Err(refusal(format!(
            "broadcast-bitrate is {bitrate} bits per second, but must be 0 or at least {MIN_BITRATE}"
        )));
    }
    Ok(Sending {
        tsi: within("broadcast-tsi", settings.broadcast_tsi, u16::MAX.into())?,
        fec: Fec::from(settings.broadcast_fec),
        fec_percent: within(
            "broadcast-fec-overhead",
            settings.broadcast_fec_overhead,
            100,
        )?,
        bitrate,
        segment_duration: Nanos::from_unsigned(settings.segment_duration),
    })
}

fn within<T: TryFrom<u32>>(property: &str, value: u32, most: u32) -> Result<T, Failure> {
    let fitting = T::try_from(value).ok().filter(|_| value <= most);
    fitting.ok_or_else(|| refusal(format!("{property} is {value}, but must be at most {most}")))
}

/// It is announced to everyone, so it may hold no credentials.
fn folder_url(property: &str, text: Option<String>) -> Result<Option<Url>, Failure> {
    let Some(text) = text else {
        return Ok(None);
    };
    let is_plain = |it: &Url| {
        let is_bare =
            it.query().is_none() && it.fragment().is_none() && !it.authority().contains('@');
        is_bare && matches!(it.scheme(), "http" | "https") && !it.path().ends_with(".mpd/")
    };
    let url = Url::parse(&format!("{}/", text.trim().trim_end_matches('/')))
        .ok()
        .filter(is_plain);
    let cause = "must be the http(s) URL of a folder, with no user, password or query";
    url.map(Some)
        .ok_or_else(|| refusal(format!("{property} {cause}")))
}

fn tracks(element: &gst::Element) -> Result<Vec<Track>, String> {
    let track = |pad: SinkPad| {
        let config = pad.config().map_err(|error| error.to_string())?;
        Ok(Track {
            areas: areas(&pad.property("service-areas"))
                .map_err(|cause| format!("{}: {cause}", pad.name()))?,
            // Subtitles are never part of a multiplex.
            multiplex: config
                .multiplex
                .filter(|_| !pad.name().starts_with("subtitle_")),
            id: config.id,
            delivery: config.delivery,
        })
    };
    element
        .sink_pads()
        .into_iter()
        .filter_map(|pad| pad.downcast().ok())
        .map(track)
        .collect()
}
