//! The encoder and the decoder, joined on virtual time.

use std::sync::Mutex;

use bytes::Bytes;
use url::Url;

use super::Sending;
use super::decoder::{Decoder, MAX_OPEN_BYTES, MAX_OPEN_OBJECTS};
use super::encoder::Encoder;
use crate::package::broadcast::{Fec, Object, Transmission};
use crate::play::mbms::{Air, Counters, Presence};
use crate::time::{Nanos, WallTime};

const START: WallTime = WallTime::from_unix(Nanos::from_secs(1_800_000_000));

struct Link {
    now: Nanos,
    encoder: Encoder,
    decoder: Decoder,
    air: Mutex<Air>,
}

fn url(name: impl std::fmt::Display) -> Url {
    format!("http://bc.example/{name}").parse().unwrap()
}

fn object(name: impl std::fmt::Display, size: usize) -> Object {
    let mut body = vec![0; size];
    fastrand::Rng::with_seed(size as u64).fill(&mut body);
    Object {
        location: url(name),
        content_type: "video/mp4",
        body: vec![body.into()],
    }
}

fn sending(fec: Fec) -> Sending {
    Sending {
        tsi: 1,
        fec,
        fec_percent: 20,
        bitrate: None,
        segment_duration: Nanos::SECOND,
    }
}

impl Link {
    fn new(sending: Sending) -> Self {
        Self {
            now: Nanos::ZERO,
            encoder: Encoder::new(sending).unwrap(),
            decoder: Decoder::new(1, url("")),
            air: Mutex::default(),
        }
    }

    fn send(&mut self, transmission: Transmission) {
        self.encoder.handle(self.now, transmission).unwrap();
    }

    /// `channel` turns each packet into those that arrive.
    fn run(&mut self, millis: i64, mut channel: impl FnMut(Vec<u8>) -> Vec<Vec<u8>>) {
        let end = self.now + Nanos::from_millis(millis);
        while self.now < end {
            match self.encoder.poll(self.now, START + self.now) {
                Ok(packet) => channel(packet).iter().for_each(|it| {
                    self.decoder.push(self.now, it, &self.air);
                }),
                Err(next) => self.now = next.min(end),
            }
        }
        self.decoder.tidy(self.now, &self.air);
    }

    fn presence(&self, name: impl std::fmt::Display) -> Presence {
        self.air.lock().unwrap().presence(&url(name))
    }

    fn holds(&self, object: &Object) -> bool {
        self.air.lock().unwrap().presence(&object.location)
            == Presence::Held(Bytes::from(object.body.concat()))
    }

    fn counters(&self) -> Counters {
        self.air.lock().unwrap().counters
    }
}

fn clear(packet: Vec<u8>) -> Vec<Vec<u8>> {
    vec![packet]
}

/// How many of 24 segments, from a subtitle's size up, survive 5% random loss.
fn survivors(fec: Fec) -> usize {
    let mut link = Link::new(sending(fec));
    let mut random = fastrand::Rng::with_seed(5);
    let mut survives = |n: usize| {
        let segment = object(n, [300, 9_000, 40_000][n % 3] + n);
        link.send(Transmission::Once(segment.clone()));
        link.run(1000, |packet| {
            Vec::from_iter((random.u8(..100) >= 5).then_some(packet))
        });
        link.holds(&segment)
    };
    (0..24).filter(|&n| survives(n)).count()
}

#[test]
fn every_fec_scheme_repairs_five_percent_loss_which_is_fatal_without() {
    for fec in [Fec::ReedSolomon, Fec::Raptor, Fec::RaptorQ] {
        assert_eq!(survivors(fec), 24, "{fec:?}");
    }
    assert!(survivors(Fec::None) < 20);
}

#[test]
fn a_segment_of_several_blocks_is_spread_over_half_its_duration_in_packets_that_fit() {
    let mut link = Link::new(sending(Fec::ReedSolomon));
    let segment = object("big", 400_000);
    link.send(Transmission::Once(segment.clone()));
    link.run(250, clear);
    assert_eq!(link.presence("big"), Presence::Coming);
    link.run(260, |packet| {
        assert!(packet.len() <= 1420);
        vec![packet]
    });
    assert!(link.holds(&segment) && link.encoder.is_idle());
}

#[test]
fn a_set_bitrate_is_kept_and_segments_that_cannot_keep_up_are_dropped() {
    let bitrate = Some(400_000);
    let mut link = Link::new(Sending {
        bitrate,
        ..sending(Fec::None)
    });
    for n in 0..20 {
        link.send(Transmission::Once(object(n, 100_000)));
        link.run(1000, |_| Vec::new());
    }
    let counters = link.encoder.counters;
    assert!(
        (995_000..1_005_000).contains(&counters.bytes),
        "{counters:?}"
    );
    assert!(counters.dropped_segments >= 5, "{counters:?}");
}

#[test]
fn a_late_receiver_gets_the_newest_of_the_carousel_and_nothing_withdrawn() {
    let mut link = Link::new(sending(Fec::ReedSolomon));
    link.send(Transmission::Carousel(object("mpd", 2000)));
    link.send(Transmission::Carousel(object("init", 800)));
    link.run(2500, |_| Vec::new());
    link.send(Transmission::Withdraw(url("init")));
    link.run(1500, clear);
    assert!(link.holds(&object("mpd", 2000)));
    assert_eq!(link.presence("init"), Presence::Unknown);
    let told = link.air.lock().unwrap().sender_time(link.now).unwrap();
    assert!((told - (START + link.now)).abs() < Nanos::MILLISECOND);

    link.send(Transmission::Carousel(object("mpd", 2100)));
    link.run(3000, clear);
    assert!(link.holds(&object("mpd", 2100)));
    assert_eq!(
        (link.counters().objects, link.counters().lost_objects),
        (2, 0)
    );
}

#[test]
fn a_restarted_sender_is_followed() {
    let mut link = Link::new(sending(Fec::None));
    for size in [1000, 1001] {
        link.encoder = Encoder::new(sending(Fec::None)).unwrap();
        link.send(Transmission::Carousel(object("mpd", size)));
        link.run(2500, clear);
        assert!(link.holds(&object("mpd", size)));
    }
}

/// Makes every encoder start from the same TOI and the same table ID.
fn restarted_alike(fec: Fec) -> Encoder {
    fastrand::seed(1);
    Encoder::new(sending(fec)).unwrap()
}

#[test]
fn a_table_is_read_although_an_earlier_one_or_a_part_of_it_had_its_id() {
    // The first table is whole or lacks all but one packet. The second is as long, after a pause,
    // or longer, at once.
    for is_whole in [true, false] {
        for (pause, second) in [(6000, "b"), (0, "longer")] {
            let mut link = Link::new(sending(Fec::None));
            let name = |it: &str| it.repeat(200);
            let mut packets = 0;
            link.encoder = restarted_alike(Fec::None);
            link.send(Transmission::Carousel(object(name("a"), 1000)));
            link.run(200, |packet| {
                packets += 1;
                Vec::from_iter((is_whole || packets == 1).then_some(packet))
            });
            assert_eq!(link.holds(&object(name("a"), 1000)), is_whole);
            link.run(pause, |_| Vec::new());

            link.encoder = restarted_alike(Fec::None);
            link.send(Transmission::Carousel(object(name(second), 1000)));
            link.run(2500, clear);
            assert!(
                link.holds(&object(name(second), 1000)),
                "{is_whole} {second}"
            );
        }
    }
}

#[test]
fn a_changed_byte_makes_an_object_lost_and_never_wrong() {
    let mut link = Link::new(sending(Fec::None));
    link.send(Transmission::Once(object("a", 9000)));
    link.run(1000, |mut packet| {
        if flute::core::alc::parse_alc_pkt(&packet).unwrap().lct.toi != 0 {
            packet[100] ^= 1;
        }
        vec![packet]
    });
    assert_eq!(link.presence("a"), Presence::Lost);
}

#[test]
fn noise_and_other_sessions_are_counted_and_do_no_harm() {
    let mut other = Encoder::new(Sending {
        tsi: 2,
        ..sending(Fec::None)
    })
    .unwrap();
    let stray = other.poll(Nanos::ZERO, START).unwrap();
    let mut link = Link::new(sending(Fec::None));
    link.send(Transmission::Once(object("a", 9000)));
    link.run(1000, |packet| {
        vec![stray.clone(), b"junk".to_vec(), Vec::new(), packet]
    });
    assert!(link.holds(&object("a", 9000)));
    let counters = link.counters();
    assert_eq!(
        (counters.stray_packets, counters.damaged_packets),
        (counters.packets, counters.packets * 2)
    );
}

#[test]
fn mangled_headers_leave_memory_bounded_and_reception_recovers() {
    let mut link = Link::new(sending(Fec::ReedSolomon));
    let mut random = fastrand::Rng::with_seed(7);
    for n in 0..6 {
        link.send(Transmission::Once(object(n, 20_000)));
        link.run(500, |packet| {
            let mangle = |_| {
                let mut copy = packet.clone();
                copy[random.usize(..48)] = random.u8(..);
                copy
            };
            (0..40).map(mangle).collect()
        });
        let (count, bytes) = link.decoder.open_objects();
        assert!(
            count <= MAX_OPEN_OBJECTS && bytes <= MAX_OPEN_BYTES,
            "{count} {bytes}"
        );
    }
    assert!(link.counters().damaged_packets > 100);
    link.run(6000, clear);
    link.send(Transmission::Once(object("after", 20_000)));
    link.run(1000, clear);
    assert!(link.holds(&object("after", 20_000)));
}
