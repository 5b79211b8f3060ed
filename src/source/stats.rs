//! The figures behind the `stats` property and the consumption message.

use crate::announce::Areas;
use crate::play::mbms::{Consumption, Counters};
use crate::play::{Stats, Status};

/// The player's state, as the driver last published it.
#[derive(Clone, Debug, Default)]
pub struct View {
    pub status: Option<Status>,
    pub stats: Stats,
    pub broadcast: Option<Figures>,
}

/// For `stats` and the consumption message.
#[derive(Clone, Debug, Default)]
pub struct Figures {
    pub service_id: String,
    pub areas: Areas,
    pub consumption: Consumption,
    pub counters: Counters,
}

impl Figures {
    pub fn add_to(&self, structure: &mut gst::Structure) {
        let (broadcast, unicast) = (self.consumption.broadcast, self.consumption.unicast);
        structure.set("service-id", &self.service_id);
        structure.set("service-areas", self.areas.to_string());
        for (name, value) in [
            ("broadcast-time", broadcast.time.to_unsigned()),
            ("broadcast-bytes", broadcast.bytes),
            ("broadcast-segments", broadcast.segments),
            ("unicast-time", unicast.time.to_unsigned()),
            ("unicast-bytes", unicast.bytes),
            ("unicast-segments", unicast.segments),
            ("repaired-segments", self.consumption.repairs),
            ("broadcast-packets", self.counters.packets),
            ("stray-packets", self.counters.stray_packets),
            ("damaged-packets", self.counters.damaged_packets),
            ("lost-objects", self.counters.lost_objects),
        ] {
            structure.set(name, value);
        }
    }
}

pub fn stats(view: &View) -> gst::Structure {
    let (stats, status) = (view.stats, view.status.unwrap_or_default());
    let mut structure = gst::Structure::builder("livedashsrc-stats")
        .field("mpd-requests", stats.requests.mpd)
        .field("clock-requests", stats.requests.clock)
        .field("init-requests", stats.requests.init)
        .field("segment-requests", stats.requests.segment)
        .field("failed-requests", stats.requests.failed)
        .field("not-found", stats.requests.not_found)
        .field("bytes", stats.bytes)
        .field("segments", stats.segments)
        .field("lost-segments", stats.lost_segments)
        .field("abandoned-segments", stats.abandoned_segments)
        .field("switches", stats.switches)
        .field("rejoins", stats.rejoins)
        .field("stalls", stats.stalls)
        .field("throughput", status.throughput.unwrap_or(0))
        .field("buffered", status.buffered.to_unsigned())
        .field("lateness", status.lateness.to_unsigned())
        .field("presentation-delay", status.delay.to_unsigned())
        .field("dynamic", status.dynamic)
        .build();
    view.broadcast
        .iter()
        .for_each(|it| it.add_to(&mut structure));
    structure
}
