//! The MPD reader, and the addressing of whatever it accepts.

#![no_main]

use livedash_fuzz::mpd::{Addressing, Mpd, Presentation, apply_patch};
use livedash_fuzz::time::{Nanos, Ticks, Timescale, WallTime};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // What follows a NUL is a patch.
    let mut parts = data.splitn(2, |&byte| byte == 0);
    if let Some((mpd, patch)) = parts.next().zip(parts.next()) {
        let _ = apply_patch(mpd, patch);
    }
    let Ok(mpd) = Mpd::parse(data) else {
        return;
    };
    let _ = mpd.to_xml();
    let presentation = Presentation::new(mpd, "https://tv.example/a/live.mpd?t=1".parse().unwrap());
    let _ = (
        presentation.end(),
        presentation.locations(),
        presentation.period_at(Nanos::SECOND),
    );
    for (p, period) in presentation.mpd().periods.iter().enumerate() {
        presentation.events(p).for_each(drop);
        for (s, set) in period.adaptation_sets.iter().enumerate() {
            for r in 0..set.representations.len() {
                if let Ok(addressing) = presentation.addressing(p, s, r) {
                    walk(&addressing);
                }
            }
        }
    }
});

fn walk(addressing: &Addressing) {
    let now = WallTime::from_unix(Nanos::from_secs(1_800_000_000));
    let _ = (
        addressing.init(0),
        addressing.index(0),
        addressing.is_complete(),
    );
    let _ = addressing.presentation_time(Ticks::new(i64::MIN, Timescale::MPEG));
    let (oldest, newest) = addressing.available(now).unzip();
    let found = [
        addressing.first(),
        addressing.last(),
        addressing.at(Nanos::MAX),
        addressing.by_number(3),
        oldest,
        newest,
    ];
    for segment in found.iter().flatten() {
        let _ = (addressing.next(segment), addressing.previous(segment));
        let _ = addressing.availability(segment, now);
        if let Ok(media) = addressing.media(segment, 0) {
            assert_ne!(
                media.url.scheme(),
                "file",
                "a remote MPD reached a local file"
            );
        }
    }
}
