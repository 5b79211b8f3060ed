use url::Url;

use super::ClockSource;
use super::server::*;
use crate::mpd::Descriptor;
use crate::play::request::ServerDate;
use crate::time::{Nanos, WallTime};

const MS: Nanos = Nanos::MILLISECOND;
const WALL: WallTime = WallTime::from_unix(Nanos::from_secs(1_800_000_000));

/// A server that answers with `Date` alone, and a client that asks whenever its clock wants to.
struct Link {
    clock: Clock,
    now: Nanos,
    offset: Nanos,
    /// By how many parts per million the server's clock gains.
    ppm: i64,
    round_trip: Nanos,
    requests: usize,
}

impl Link {
    fn new(offset: Nanos, round_trip: Nanos) -> Self {
        let mut clock = Clock::new(Nanos::ZERO, WALL);
        clock.set_date_url(&url());
        let mut link = Self {
            clock,
            now: Nanos::ZERO,
            offset,
            ppm: 0,
            round_trip,
            requests: 0,
        };
        link.ordinary_request();
        link
    }

    fn server(&self) -> WallTime {
        WALL + self.now + self.offset + self.now.scale(self.ppm, 1_000_000)
    }

    fn exchange(&mut self) -> (Nanos, ServerDate) {
        let sent = self.now;
        self.now += self.round_trip / 3;
        let date = ServerDate::http(self.server(), None);
        self.now = sent + self.round_trip;
        (sent, date)
    }

    fn ordinary_request(&mut self) {
        let (sent, date) = self.exchange();
        self.clock.handle_date(date, sent, self.now, true);
    }

    fn run(&mut self, span: Nanos) {
        let end = self.now + span;
        while self.now < end {
            if self.clock.poll_request(self.now).is_some() {
                self.requests += 1;
                let (sent, date) = self.exchange();
                self.clock
                    .handle_answer(sent, self.now, Some((Some(date), &[])));
            } else {
                self.now = self.clock.poll_timeout().unwrap_or(end).min(end);
            }
            assert!(self.clock.read(self.now).earliest() <= self.server());
        }
    }

    fn error(&self) -> Nanos {
        (self.clock.read(self.now).estimate() - self.server()).abs()
    }
}

fn url() -> Url {
    Url::parse("http://origin.test/live.mpd").unwrap()
}

fn with_timings(timings: &[(&str, &str)]) -> Clock {
    let descriptors: Vec<_> = (timings.iter())
        .map(|(name, value)| Descriptor::new(&format!("urn:mpeg:dash:utc:{name}:2014"), value))
        .collect();
    let mut clock = Clock::new(Nanos::ZERO, WALL);
    clock.handle_date(ServerDate::http(WALL, None), Nanos::ZERO, MS, true);
    clock.handle_mpd(&descriptors, &url(), Nanos::ZERO, MS, None);
    clock
}

#[test]
fn whole_second_dates_give_the_offset_within_100_ms_for_six_requests_at_most() {
    for seconds in [-86_400, -240, 240, 86_400] {
        for phase in (0..1000).step_by(37) {
            for round_trip in [1, 20, 50] {
                let mut link = Link::new(Nanos::from_secs(seconds) + MS * phase, MS * round_trip);
                link.run(Nanos::from_secs(30));
                assert!(
                    link.error() < MS * 100,
                    "{phase} {round_trip}: {}",
                    link.error()
                );
                assert!(link.requests <= 6, "{}", link.requests);
            }
        }
    }
}

#[test]
fn drift_is_followed_for_a_day_with_few_requests() {
    for ppm in [-90, 90] {
        let mut link = Link::new(MS * 300, MS * 4);
        link.ppm = ppm;
        for _ in 0..86_400 / 20 {
            link.run(Nanos::from_secs(20));
            assert!(link.error() < MS * 100, "{}", link.error());
        }
        assert!(link.requests < 24 * 20, "{}", link.requests);
    }
}

#[test]
fn a_step_of_the_local_clock_changes_the_report_and_not_the_servers_time() {
    let mut link = Link::new(Nanos::ZERO, MS);
    link.run(Nanos::from_secs(10));
    let before = link.clock.poll_report(link.now).unwrap();
    assert_eq!(link.clock.poll_report(link.now), None);
    let hour = Nanos::from_secs(3600);
    link.clock
        .handle_local_time(link.now, WALL + link.now + hour);
    assert!(link.error() < MS * 100);
    assert_eq!(
        link.clock.poll_report(link.now).unwrap().offset,
        before.offset - hour
    );
}

#[test]
fn a_step_of_the_servers_clock_is_believed_only_from_the_mpds_origin() {
    let mut link = Link::new(Nanos::ZERO, MS);
    link.run(Nanos::from_secs(600));
    link.offset = Nanos::from_secs(-50);
    let (sent, date) = link.exchange();
    link.clock.handle_date(date, sent, link.now, false);
    assert!(link.error() > Nanos::from_secs(49));
    link.ordinary_request();
    link.run(Nanos::from_secs(10));
    assert!(link.error() < MS * 100);
}

#[test]
fn age_is_added_until_an_answer_comes_that_no_cache_has_held() {
    let mut clock = Clock::new(Nanos::ZERO, WallTime::UNIX_EPOCH);
    let aged = |age| ServerDate::http(WALL, Some(Nanos::from_secs(age)));
    clock.handle_date(aged(30), Nanos::ZERO, Nanos::ZERO, true);
    assert_eq!(
        clock.read(Nanos::ZERO).earliest(),
        WALL + Nanos::from_secs(30)
    );
    clock.handle_date(ServerDate::http(WALL, None), Nanos::ZERO, Nanos::ZERO, true);
    clock.handle_date(aged(500), Nanos::ZERO, Nanos::ZERO, true);
    assert_eq!(clock.read(Nanos::ZERO).earliest(), WALL);
}

#[test]
fn every_scheme_gives_the_time() {
    let ahead = WALL + Nanos::from_secs(240);
    let text = format!("{}\r\n", ahead + MS * 250);
    let ntp = crate::time::Ntp::from(ahead).0.to_be_bytes();
    let header = Some(ServerDate::exact(ahead));
    for (name, value, asked, date, body) in [
        (
            "http-xsdate",
            "/t",
            "http://origin.test/t",
            None,
            text.as_bytes(),
        ),
        (
            "http-iso",
            "t",
            "http://origin.test/t",
            None,
            text.as_bytes(),
        ),
        ("http-ntp", "t", "http://origin.test/t", None, &ntp),
        ("http-head", "t", "http://origin.test/t", header, &[]),
        ("ntp", "time.test:1230", "ntp://time.test:1230", header, &[]),
    ] {
        let mut clock = with_timings(&[(name, value)]);
        assert!(!clock.is_settled());
        assert_eq!(clock.poll_request(MS).unwrap().url.as_str(), asked);
        assert_eq!(clock.handle_answer(MS, MS * 2, Some((date, body))), None);
        let report = clock.poll_report(MS * 2).unwrap();
        assert_eq!(
            (report.source.name(), (report.offset + MS * 10).secs()),
            (name, 240)
        );
    }
    let report = with_timings(&[("direct", &text)]).poll_report(MS).unwrap();
    assert_eq!(
        (report.source, report.offset.secs()),
        (ClockSource::Direct, 240)
    );
}

#[test]
fn failing_time_servers_are_passed_over_down_to_date() {
    let mut clock = with_timings(&[("http-iso", "a file:///b c"), ("unknown", "d")]);
    assert_eq!(clock.poll_request(MS).unwrap().url.path(), "/a");
    assert_eq!(
        clock.handle_answer(MS, MS, None),
        Some(ClockSource::HttpIso)
    );
    assert_eq!(clock.poll_request(MS).unwrap().url.path(), "/c");
    assert!(
        clock
            .handle_answer(MS, MS, Some((None, b"<html>")))
            .is_some()
    );
    assert_eq!(clock.poll_report(MS).unwrap().source, ClockSource::Date);
}
