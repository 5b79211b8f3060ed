//! Our boxes in other people's readers, and theirs in ours.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use gstlivedash::media::Sample;
use gstlivedash::mp4::{self, Item, SegmentReader, Track, TrackRun};

use crate::support::browser::{Browser, Play, Player, for_browsers};
use crate::support::media::{frame_hashes, made_by_ffmpeg};
use crate::support::pipeline::Run;

/// Three seconds of video with no B-frames and a keyframe every second.
fn fragmented(flags: &str) -> std::path::PathBuf {
    let video =
        "-f lavfi -i testsrc2=size=64x64:rate=10 -t 3 -c:v libx264 -pix_fmt yuv420p -g 10 -bf 0";
    made_by_ffmpeg(
        "in.mp4",
        &format!("{video} -movflags frag_keyframe+empty_moov{flags}"),
    )
}

/// The first track, and its samples in each fragment.
fn read(file: &Path) -> (Track, Vec<Vec<Sample>>) {
    let data = fs::read(file).unwrap();
    let track = mp4::read_init(&data).unwrap().tracks[0].to_track().unwrap();
    let mut reader = SegmentReader::new(Arc::default(), 0);
    reader.push(data.into());
    let mut fragments = Vec::new();
    while let Some(item) = reader.next_item().unwrap() {
        if let Item::Fragment(mut fragment) = item {
            fragments.push(fragment.runs.remove(0).samples);
        }
    }
    reader.finish().unwrap();
    (track, fragments)
}

#[test]
fn every_way_in_which_ffmpeg_states_offsets_gives_the_same_samples() {
    let (_, absolute) = read(&fragmented(""));
    assert_eq!(absolute.iter().map(Vec::len).collect::<Vec<_>>(), [10; 3]);
    for flags in [
        "+omit_tfhd_offset",
        "+default_base_moof",
        "+dash+global_sidx",
        "+cmaf",
    ] {
        assert_eq!(read(&fragmented(flags)).1, absolute, "{flags}");
    }
}

#[test]
fn a_segment_without_samples_stops_neither_ffmpeg_nor_gstreamer_nor_a_browser() {
    let input = fragmented("");
    let (track, mut fragments) = read(&input);
    fragments[1].clear();
    let second = track.timescale.get();
    let mut files = vec![mp4::write_init(&[track]).to_vec()];
    for (samples, index) in fragments.iter().zip(0..) {
        let run = TrackRun {
            track_id: 1,
            decode_time: (index * second).into(),
            samples,
            empty_duration: second,
            ..TrackRun::default()
        };
        let mut pieces = vec![mp4::write_styp(index == 2)];
        mp4::write_fragment(index + 1, &[run], &mut pieces);
        files.push(pieces.concat());
    }
    let folder = tempfile::tempdir().unwrap();
    let (joined, mpd) = (
        folder.path().join("joined.mp4"),
        folder.path().join("gap.mpd"),
    );
    fs::write(&joined, files.concat()).unwrap();
    for (index, file) in files.iter().enumerate() {
        fs::write(folder.path().join(format!("{index}.mp4")), file).unwrap();
    }
    fs::write(&mpd, r#"<?xml version="1.0" encoding="UTF-8"?>
        <!-- GStreamer recognises an MPD only if it has at least 512 bytes, which this comment sees to. -->
        <MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011"
        type="static" mediaPresentationDuration="PT3S" minBufferTime="PT1S"><Period><AdaptationSet mimeType="video/mp4">
        <Representation id="v" bandwidth="50000" codecs="avc1.64000a" width="64" height="64">
        <SegmentTemplate duration="1" startNumber="1" initialization="0.mp4" media="$Number$.mp4"/>
        </Representation></AdaptationSet></Period></MPD>"#).unwrap();

    let mut expected = frame_hashes(&input, "v:0");
    expected.drain(10..20);
    assert_eq!(frame_hashes(&joined, "v:0"), expected);
    assert_eq!(frame_hashes(&mpd, "v:0"), expected);

    // A queue makes the demuxer take what is pushed, as it does behind a DASH client.
    for queue in ["", "queue !"] {
        let run = Run::new(&format!(
            "filesrc location={} ! {queue} qtdemux ! fakesink name=out",
            joined.display()
        ));
        let recording = run.record("out");
        run.play();
        run.wait_eos();
        let tenths: Vec<_> = recording
            .running_times()
            .iter()
            .map(|time| time / 100_000_000)
            .collect();
        assert_eq!(tenths, Vec::from_iter((0..10).chain(20..30)));
    }

    let server = for_browsers(folder.path());
    let run = Run::new(&format!(
        "uridecodebin3 uri={} ! fakesink name=out",
        server.url("gap.mpd")
    ));
    let recording = run.record("out");
    run.play();
    run.wait_eos();
    assert_eq!(recording.buffers().len(), 20);

    let plays =
        [Player::DashJs, Player::Shaka].map(|player| Play::new(player, &server.url("gap.mpd")));
    for playback in Browser::launch().play_all(&plays) {
        assert!(
            playback.ended && playback.errors.is_empty() && playback.frames >= 20,
            "{playback:?}"
        );
    }
}
