//! The boxes of encrypted files, and the video headers that encryption must read through.

#![no_main]

use std::sync::Arc;

use bytes::Bytes;
use livedash_fuzz::cenc::{self, Cipher, Encryptor, IvCounter};
use livedash_fuzz::media::{Sample, Scheme};
use livedash_fuzz::mp4::{self, Item, SegmentReader, Track, TrackRun};

const KEY: &str = "00000000000000000000000000000001:000102030405060708090a0b0c0d0e0f";

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some(track) = mp4::read_init(data).ok().and_then(|it| it.tracks[0].to_track()) else {
        return;
    };
    let key = cenc::parse_keys(KEY).unwrap().remove(0);
    let scheme = [Scheme::Cenc, Scheme::Cbcs][data.len() % 2];
    let cipher = Cipher::new(&key.key);
    let mut clear = samples(data);
    clear.iter_mut().for_each(|it| cipher.decrypt(scheme, it));
    if track.format.markup().is_some() {
        return;
    }

    // Whatever can be encrypted comes back from a file as it was.
    let protection = cenc::protection((scheme, track.format.kind()), &key, None, Vec::new());
    let format = track.format.clone().with_protection(Some(protection));
    let mut encryptor = Encryptor::new(&format, &key.key).unwrap();
    let (mut ivs, mut encrypted) = (IvCounter::starting_at(0), Vec::new());
    clear.retain(|sample| {
        let mut sample = sample.clone();
        let is_kept = encryptor.encrypt(&mut sample, &mut ivs).is_ok();
        encrypted.extend(is_kept.then_some(sample));
        is_kept
    });
    let run = TrackRun {
        track_id: track.id,
        samples: &encrypted,
        ..TrackRun::default()
    };
    let mut file = vec![mp4::write_init(&[Track { format, ..track }])];
    mp4::write_fragment(1, &[run], &mut file);
    let mut again = samples(&file.concat());
    again.iter_mut().for_each(|it| cipher.decrypt(scheme, it));
    assert!((again.iter().map(|it| &it.data)).eq(clear.iter().map(|it| &it.data)));
});

/// Those up to the first error.
fn samples(file: &[u8]) -> Vec<Sample> {
    let mut reader = SegmentReader::new(Arc::default(), 0).keep_boxes();
    reader.push(Bytes::copy_from_slice(file));
    reader.close();
    let items = std::iter::from_fn(|| reader.next_item().ok()?);
    let runs = items.flat_map(|item| match item {
        Item::Fragment(fragment) => fragment.runs,
        _ => Vec::new(),
    });
    runs.flat_map(|it| it.samples).collect()
}
