//! Turns objects into paced packets, and keeps the carousel going round.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use flute::sender::{self, CarouselRepeatMode, ObjectDesc, PriorityQueue, TransferConfig};

use super::{Error, MAX_OBJECT_BYTES, Sending, SentCounters};
use crate::package::broadcast::{Object, Transmission};
use crate::time::{Nanos, WallTime};

pub const CAROUSEL_PAUSE: Duration = Duration::from_secs(1);
/// A segment is lost with its file table, so that is repeated far more often than the carousel.
const TABLE_PAUSE: Duration = Duration::from_millis(300);
/// The least automatic rate, which has room for the tables and the carousel.
const BASE_RATE: u64 = 1_000_000;
/// After a late wake-up, at most this much is made up for in a burst.
const MAX_BURST: Nanos = Nanos::from_millis(20);
const IDLE_POLL: Nanos = Nanos::from_millis(50);
/// A segment that has waited for so many segment durations is of no use to anyone.
const MAX_WAIT_SEGMENTS: i64 = 4;

struct Queued {
    toi: u128,
    since: Nanos,
    wire_bytes: u64,
}

pub struct Encoder {
    session: sender::Sender,
    sending: Sending,
    carousel: HashMap<url::Url, u128>,
    segments: VecDeque<Queued>,
    unpublished: bool,
    rate: u64,
    next_packet: Nanos,
    pub counters: SentCounters,
}

impl Encoder {
    pub fn new(sending: Sending) -> Result<Self, Error> {
        let mut config = sender::Config {
            profile: sender::Profile::RFC3926,
            toi_max_length: sender::TOIMaxLength::ToiMax16,
            // A receiver that outlives a restart must not take new objects for repeats.
            toi_initial_value: Some(fastrand::u16(1..).into()),
            fdt_start_id: fastrand::u32(..1 << 20),
            fdt_carousel_mode: CarouselRepeatMode::DelayBetweenTransfers(TABLE_PAUSE),
            ..Default::default()
        };
        // Segments go one after the other, so the oldest is complete first.
        config.set_priority_queue(PriorityQueue::HIGH, PriorityQueue::new(1));
        Ok(Self {
            session: sender::Sender::new(
                super::label(),
                sending.tsi.into(),
                &sending.table_oti()?,
                &config,
            ),
            sending,
            carousel: HashMap::new(),
            segments: VecDeque::new(),
            unpublished: false,
            rate: sending.bitrate.unwrap_or(BASE_RATE),
            next_packet: Nanos::MIN,
            counters: SentCounters::default(),
        })
    }

    pub fn handle(&mut self, now: Nanos, transmission: Transmission) -> Result<(), Error> {
        self.unpublished = true;
        match transmission {
            Transmission::Once(object) => {
                self.trim(now);
                let wire_bytes = self.sending.wire_bytes(object.size());
                let toi = self.add(object, false)?;
                self.segments.push_back(Queued {
                    toi,
                    since: now,
                    wire_bytes,
                });
                self.counters.segments += 1;
                self.rate = self
                    .sending
                    .bitrate
                    .unwrap_or_else(|| self.automatic_rate());
            }
            Transmission::Carousel(object) => {
                let location = object.location.clone();
                self.withdraw(&location);
                let toi = self.add(object, true)?;
                self.carousel.insert(location, toi);
            }
            Transmission::Withdraw(location) => self.withdraw(&location),
        }
        Ok(())
    }

    /// The packet that is due, or else when to ask again.
    pub fn poll(&mut self, now: Nanos, wall: WallTime) -> Result<Vec<u8>, Nanos> {
        if now < self.next_packet {
            return Err(self.next_packet);
        }
        // Only a table too large for its FEC fails here. It is tried again with the next packet.
        if self.unpublished && self.session.publish(wall.to_system()).is_ok() {
            self.unpublished = false;
        }
        let packet = self.session.read(wall.to_system()).ok_or(now + IDLE_POLL)?;
        let rate = i64::try_from(self.rate).unwrap_or(i64::MAX);
        let takes = Nanos::SECOND.scale(packet.len() as i64 * 8, rate);
        self.next_packet = self.next_packet.max(now - MAX_BURST) + takes;
        self.counters.packets += 1;
        self.counters.bytes += packet.len() as u64;
        Ok(packet)
    }

    /// Whether every segment has been sent.
    pub fn is_idle(&self) -> bool {
        !self.segments.iter().any(|it| self.session.is_added(it.toi))
    }

    fn automatic_rate(&self) -> u64 {
        let bits: u64 = self.segments.iter().map(|it| it.wire_bytes * 8).sum();
        let millis = (self.sending.segment_duration / 2).millis().max(1);
        BASE_RATE + bits * 1000 / millis.unsigned_abs()
    }

    fn trim(&mut self, now: Nanos) {
        let limit = (self.sending.segment_duration * MAX_WAIT_SEGMENTS).max(Nanos::from_secs(2));
        self.segments.retain(|it| {
            if now - it.since > limit && self.session.remove_object(it.toi) {
                self.counters.dropped_segments += 1;
            }
            self.session.is_added(it.toi)
        });
    }

    fn withdraw(&mut self, location: &url::Url) {
        if let Some(toi) = self.carousel.remove(location) {
            self.session.remove_object(toi);
        }
    }

    fn add(&mut self, object: Object, repeat: bool) -> Result<u128, Error> {
        let refuse = |cause: String| Error::Object {
            location: object.location.to_string(),
            cause,
        };
        if object.size() > MAX_OBJECT_BYTES {
            return Err(refuse(format!(
                "it is larger than the limit of {} MiB",
                MAX_OBJECT_BYTES >> 20
            )));
        }
        // What goes round is protected by its repetition, like the tables.
        let (priority, oti) = match repeat {
            true => (PriorityQueue::HIGHEST, self.sending.table_oti()?),
            false => (PriorityQueue::HIGH, self.sending.oti(object.size())?),
        };
        let config = TransferConfig {
            max_transfer_count: 1,
            carousel_mode: repeat
                .then_some(CarouselRepeatMode::DelayBetweenTransfers(CAROUSEL_PAUSE)),
            oti: Some(oti),
            ..Default::default()
        };
        ObjectDesc::create_from_buffer(
            object.body.concat(),
            object.content_type,
            &object.location,
            true,
            config,
        )
        .and_then(|description| self.session.add_object(priority, description))
        .map_err(|cause| refuse(cause.0.to_string()))
    }
}
