//! Init segments, media segments, and the frame headers that codec records are made from.

#![no_main]

use std::sync::Arc;

use bytes::Bytes;
use livedash_fuzz::media;
use livedash_fuzz::media::codec::{self, ac3, av1, avc, flac, hevc, opus, vp9};
use livedash_fuzz::mp4::{self, Init, Item, SegmentReader};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = (mp4::outline(data), mp4::read_sidx(data, u64::MAX - 9));
    if let Ok(init) = mp4::read_init(data) {
        for track in init.tracks.iter().filter_map(|track| track.to_track()) {
            let _ = (
                track.format.frame_ticks(data),
                track.format.channel_configuration(),
            );
            let _ = (
                codec::silent_frame(&track.format),
                media::uncommon_profile(&track.format),
            );
            if let Some(syntax) = track.format.nal_syntax() {
                let mut captions = codec::captions::Detector::default();
                let _ = syntax.picture(&data[data.len() / 2..], |it| captions.read(it));
                let _ = syntax.parameter_sets(track.format.config());
            }
            let again = mp4::read_init(&mp4::write_init(std::slice::from_ref(&track))).unwrap();
            assert_eq!(
                again.tracks[0].format().unwrap().codec(),
                track.format.codec()
            );
        }
    }
    assert_eq!(
        read(data, usize::MAX),
        read(data, 1 + data.len() % 300),
        "the pieces matter"
    );

    let _ = mp4::scte35::Splice::read(data);
    let (first, second) = data.split_at(data.len() / 2);
    let _ = (
        avc::with_parameter_sets(first, second),
        hevc::with_parameter_sets(first, second),
    );
    let _ = (
        avc::SliceSyntax::of(first).map(|syntax| syntax.slice(second)),
        av1::is_keyframe(second),
        av1::Sequence::find(second),
        av1::to_sample(Bytes::copy_from_slice(second)),
        vp9::Keyframe::read(second),
    );
    let _ = (
        ac3::config_from_frame(second),
        ac3::enhanced_config_from_frames(second),
    );
    let _ = (
        flac::config_from_header(second),
        opus::Config::from_head(second),
    );
});

/// The items up to the first error, and whether there was none.
fn read(data: &[u8], piece: usize) -> (Vec<Item>, bool) {
    let mut reader = SegmentReader::new(Arc::new(Init::default()), 0).keep_boxes();
    let mut items = Vec::new();
    for piece in data.chunks(piece).map(Some).chain([None]) {
        match piece {
            Some(piece) => reader.push(Bytes::copy_from_slice(piece)),
            None => reader.close(),
        }
        loop {
            match reader.next_item() {
                Ok(Some(Item::Fragment(mut fragment))) => {
                    fragment.boxes = vec![fragment.boxes.concat().into()];
                    items.push(Item::Fragment(fragment));
                }
                Ok(Some(item)) => items.push(item),
                Ok(None) => break,
                Err(_) => return (items, false),
            }
        }
    }
    (items, reader.finish().is_ok())
}
