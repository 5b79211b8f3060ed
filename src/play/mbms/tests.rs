//! A receiver of one-second segments, on virtual time.

use url::Url;

use super::map::tests::{figure_1, figure_5, service, url};
use super::*;
use crate::announce::usd::Service;
use crate::log::Log;
use crate::play::mbms::Candidate;
use crate::play::request::Via;
use crate::time::Nanos;

const TICK: Nanos = Nanos::from_millis(50);

struct Receiver {
    board: MbmsRouter,
    air: Air,
    now: Nanos,
    /// The prefix that is on the air.
    sent: &'static str,
    /// The player's candidates, best first.
    wanted: &'static [&'static str],
    next: i64,
    has_unicast: bool,
    /// Each lasting detour, and `None` for each return.
    detours: Vec<Option<Detour>>,
}

/// What becomes of the broadcast in one second.
#[derive(Clone, Copy, PartialEq)]
enum Weather {
    Clear,
    /// Packets arrive, but too few of the segment's.
    Lossy,
    Silent,
}

impl Receiver {
    /// It tunes in at 10 s and starts with the segment that ends at 11 s.
    fn new(service: &Service, sent: &'static str, wanted: &'static [&'static str]) -> Self {
        let (now, base) = (Nanos::from_secs(10), url("www/service.multipart"));
        Self {
            board: MbmsRouter::new(
                now,
                Map::new(service, &base),
                base,
                url("www/live.mpd"),
                false,
                Log::default(),
            ),
            air: Air::default(),
            now,
            sent,
            wanted,
            next: 11,
            has_unicast: true,
            detours: vec![None],
        }
    }

    fn simple() -> Self {
        Self::new(
            &service(&[("www/V1/", "1")], "www/V1/", &[], &[]),
            "www/V1/",
            &["www/V1/"],
        )
    }

    /// Plays a second for each letter: `.` clear, `x` lossy, `_` silent. Returns a letter for each
    /// segment: `B`roadcast, `U`nicast, `-` skipped; and what was fetched.
    fn play(&mut self, seconds: &str) -> (String, Vec<String>) {
        let (mut letters, mut fetched) = (String::new(), Vec::new());
        for letter in seconds.chars() {
            let weather =
                [Weather::Clear, Weather::Lossy, Weather::Silent][".x_".find(letter).unwrap()];
            for tick in 0..20 {
                self.now += TICK;
                self.receive(weather, tick);
                while let Some((letter, url)) = self.ask() {
                    letters.push(letter);
                    fetched.extend(url.map(|it| {
                        it.as_str()
                            .replace("http://", "")
                            .replace(".example.com", "")
                    }));
                    self.next += 1;
                }
            }
        }
        (letters, fetched)
    }

    fn receive(&mut self, weather: Weather, tick: u32) {
        let segment = url(&format!("{}{}", self.sent, self.now.secs() + 1));
        let presence = match (weather, tick) {
            (Weather::Silent, _) => return,
            (_, 5) => Some(Presence::Coming),
            (Weather::Clear, 15) => Some(Presence::Held("media".into())),
            (Weather::Lossy, 15) => Some(Presence::Lost),
            _ => None,
        };
        self.air.heard(self.now, None);
        presence
            .into_iter()
            .for_each(|it| self.air.set(self.now, &segment, it));
    }

    /// `None` while the next segment is being waited for.
    fn ask(&mut self) -> Option<(char, Option<Url>)> {
        let candidate = |prefix: &&str| Candidate {
            url: url(&format!("{prefix}{}", self.next)),
            representation: prefix.split('/').nth(1).unwrap().into(),
            fits: !prefix.contains("UHD"),
        };
        let wanted = Wanted {
            position: Nanos::from_secs(self.next - 1),
            duration: Nanos::SECOND,
            available_for: Some(self.now - Nanos::from_secs(self.next))
                .filter(|it| *it >= Nanos::ZERO)?,

            candidates: &self.wanted.iter().map(candidate).collect::<Vec<_>>(),
        };
        let (url, via) = match self.board.segment(self.now, &wanted, &self.air) {
            Route::Take {
                url, via, detour, ..
            } => {
                self.detours
                    .extend((detour != Some(Detour::NotReceived)).then_some(detour));
                (url, via)
            }

            Route::Skip => return Some(('-', None)),
        };
        let (letter, ok) = match via {
            Via::Unicast => ('U', self.has_unicast),
            Via::Broadcast { .. } => ('B', matches!(self.air.presence(&url), Presence::Held(_))),
        };
        let (bytes, duration) = (if ok { 100 } else { 0 }, Nanos::SECOND);
        self.board.report(
            self.now,
            &Outcome {
                url: &url,
                via,
                ok,
                bytes,
                duration,
            },
        );
        ok.then_some((letter, Some(url)))
    }

    fn detours(&mut self) -> Vec<&'static str> {
        self.detours.dedup();
        self.detours
            .iter()
            .map(|it| it.map_or("broadcast", Detour::name))
            .collect()
    }
}

#[test]
fn a_cut_is_bridged_by_unicast_and_broadcast_is_trusted_again_after_a_while() {
    let mut it = Receiver::simple();
    assert_eq!(it.play("...______.....").0, "BBBUUUUUUUBBBB");
    assert_eq!(it.detours(), ["broadcast", "no-reception", "broadcast"]);
    let usage = |count: u64| Usage {
        time: Nanos::from_secs(count as i64),
        bytes: count * 100,
        segments: count,
    };
    let Consumption {
        broadcast, unicast, ..
    } = it.board.consumption();
    assert_eq!((broadcast, unicast), (usage(7), usage(7)));
}

#[test]
fn a_lost_segment_is_repaired_without_a_handover_but_three_are_poor_reception() {
    let mut it = Receiver::simple();
    assert_eq!(it.play("...x...........x..").0, "BBBUBBBBBBBBBBBUBB");
    assert_eq!((it.detours().len(), it.board.consumption().repairs), (1, 2));
    assert_eq!(it.play("x.x.x...").0, "UBUUUUBB");
    assert_eq!(it.detours(), ["broadcast", "poor-reception", "broadcast"]);
}

#[test]
fn reception_that_comes_and_goes_does_not_make_the_receiver_flap() {
    let mut it = Receiver::simple();
    let (letters, _) = it.play(&"....___".repeat(40));
    assert!(!letters.contains('-') && letters.len() == 280);
    assert!(it.detours().len() <= 6, "{letters}");
    assert!(it.play(&".".repeat(30)).0.ends_with('B'));
}

#[test]
fn leaving_the_service_area_moves_to_unicast_at_once_whatever_is_heard() {
    let mut it = Receiver::simple();
    for (areas, letters) in [("1,5", "BB"), ("5", "UU"), ("1", "BB")] {
        it.board.set_areas(areas.parse().unwrap());
        assert_eq!(it.play("..").0, letters);
    }
    assert_eq!(
        it.detours(),
        ["broadcast", "outside-service-area", "broadcast"]
    );
}

#[test]
fn playback_starts_with_a_segment_sent_after_tuning_in_unless_nothing_is_heard() {
    let may_start = |it: &mut Receiver| it.board.may_start(it.now, Nanos::from_secs(2), &it.air);
    let mut it = Receiver::simple();
    it.play("...");
    assert!(!may_start(&mut it));
    it.play(".");
    assert!(may_start(&mut it));

    let mut deaf = Receiver::simple();
    deaf.play("__");
    assert!(may_start(&mut deaf));
}

#[test]
fn segments_from_before_tuning_in_come_by_unicast_and_are_no_sign_of_poor_reception() {
    let mut it = Receiver {
        next: 6,
        ..Receiver::simple()
    };
    assert_eq!(it.play("...").0, "UUUUUBBB");
    assert_eq!(it.detours(), ["broadcast"]);
}

#[test]
fn an_undeliverable_url_is_never_requested_section_2_2() {
    let mut it = Receiver::new(
        &figure_1(),
        "bc/V1/",
        &["bc/V2/", "www/V2/", "bc/V1/", "www/V1/"],
    );
    assert_eq!(it.play(".x.").1, ["bc/V1/11", "www/V2/12", "bc/V1/13"]);
}

#[test]
fn the_multiplex_is_taken_on_the_air_and_the_separate_ones_off_it_section_2_6() {
    let mut it = Receiver::new(
        &figure_5(),
        "www/V1_A1/",
        &["www/V2/", "www/V1/", "www/V1_A1/"],
    );
    assert_eq!(
        it.play(".x.").1,
        ["www/V1_A1/11", "www/V2/12", "www/V1_A1/13"]
    );
}

#[test]
fn broadcast_replaces_the_players_choice_only_where_the_description_allows_it() {
    let unrelated = service(&[("www/V1/", "")], "www/V2/", &[], &[]);
    assert_eq!(
        Receiver::new(&unrelated, "www/V1/", &["www/V2/", "www/V1/"])
            .play("..")
            .0,
        "UU"
    );
}

#[test]
fn broadcast_beyond_the_users_limits_is_taken_only_if_there_is_nothing_else() {
    for (unicast, letters) in [("www/SD/", "UU"), ("", "BB")] {
        let service = service(&[("www/UHD/", "")], unicast, &[], &["www/UHD/ www/SD/"]);
        assert_eq!(
            Receiver::new(&service, "www/UHD/", &["www/SD/", "www/UHD/"])
                .play("..")
                .0,
            letters
        );
    }
}

#[test]
fn an_outage_of_both_networks_loses_nothing() {
    let mut it = Receiver::simple();
    it.play("..");
    it.has_unicast = false;
    assert_eq!(it.play("______").0, "");
    it.has_unicast = true;
    assert_eq!(it.play("...").0, "UUUUUUUBB");
}

#[test]
fn with_no_unicast_a_loss_is_a_gap_and_playback_goes_on() {
    let alone = service(&[("www/V1/", "")], "", &[], &[]);
    let mut it = Receiver::new(&alone, "www/V1/", &["www/V1/"]);
    assert_eq!(it.play("..x.___...").0, "BB-B---BBB");
    assert_eq!(it.detours(), ["broadcast"]);

    let mut it = Receiver {
        has_unicast: false,
        ..Receiver::simple()
    };
    assert_eq!(it.play("..x....___.....").0, "BB-BBBB---BBBBB");
}

#[test]
fn the_mpd_comes_from_the_carousel_while_there_is_reception() {
    let mut it = Receiver::simple();
    let mpd = url("www/live.mpd");
    let via = |it: &mut Receiver, url: &Url| it.board.document(it.now, url, &it.air).unwrap().1;
    it.play("..");
    let first = via(&mut it, &mpd);
    assert!(matches!(first, Via::Broadcast { .. }));
    assert_eq!(via(&mut it, &url("www/time")), Via::Unicast);

    it.board.report(
        it.now,
        &Outcome {
            url: &mpd,
            via: first,
            ok: false,
            bytes: 0,
            duration: Nanos::ZERO,
        },
    );
    assert_eq!(via(&mut it, &mpd), Via::Unicast);
    it.air.set(it.now, &mpd, Presence::Held("old".into()));
    it.play("__");
    assert_eq!(via(&mut it, &mpd), Via::Unicast);
}

#[test]
fn no_local_file_outside_the_announcements_folder_is_read() {
    let base: Url = "file:///srv/live/service.multipart".parse().unwrap();
    let map = Map::new(&figure_1(), &base);
    let mut board = MbmsRouter::new(
        Nanos::ZERO,
        map,
        base.clone(),
        base.join("live.mpd").unwrap(),
        false,
        Log::default(),
    );
    for (name, is_read) in [
        ("V/init.mp4", true),
        ("../other/a", false),
        ("..%2Fother/a", false),
    ] {
        let way = board.document(Nanos::ZERO, &base.join(name).unwrap(), &Air::default());
        assert_eq!(way.is_some(), is_read, "{name}");
    }
}
