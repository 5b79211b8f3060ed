//! All that keys come in: CPIX documents, ClearKey licences and the property.

#![no_main]

use livedash_fuzz::cenc::cpix::Cpix;
use livedash_fuzz::cenc::{TrackFacts, clear_key, parse_keys};
use livedash_fuzz::media::{Codec, Format, VideoFormat};
use livedash_fuzz::time::WallTime;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = clear_key::read_license(data);
    let _ = parse_keys(&String::from_utf8_lossy(data));
    let Ok(cpix) = Cpix::parse(data) else {
        return;
    };
    let (config, video) = (vec![1, 77, 0, 30].into(), VideoFormat::new(1280, 720));
    let facts = TrackFacts {
        format: &Format::new_video(Codec::Avc1, config, video).unwrap(),
        labels: [Some("HD"), None, None],
        bitrate: Some(1_000_000),
        now: WallTime::UNIX_EPOCH,
    };
    for system in cpix.select(&facts).iter().flat_map(|it| &it.systems) {
        system.dash_elements().unwrap();
    }
});
