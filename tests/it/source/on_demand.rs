//! Other people's static presentations: the same frames as through FFmpeg.

use std::fs;

use super::*;
use crate::support::corpus;
use crate::support::media::frame_hashes;
use crate::support::pipeline::Item;

/// The hashes of the decoded pictures, without the padding that GStreamer gives their rows.
pub fn picture_hashes(recording: &Recording) -> Vec<String> {
    use gst_video::prelude::*;
    let info = gst_video::VideoInfo::from_caps(&recording.caps()[0]).unwrap();
    let hash = |buffer: gst::Buffer| {
        let frame = gst_video::VideoFrame::from_buffer_readable(buffer, &info).unwrap();
        let rows = (0..3).flat_map(|plane| {
            let rows = frame
                .comp_data(plane)
                .unwrap()
                .chunks(frame.comp_stride(plane) as usize);
            let width = frame.comp_width(plane) as usize;
            rows.take(frame.comp_height(plane) as usize)
                .map(move |row| &row[..width])
        });
        md5(&rows.collect::<Vec<_>>().concat())
    };
    recording.buffers().into_iter().map(hash).collect()
}

fn decoding(location: &str) -> String {
    format!(
        "livedashsrc name=src location={location} src.video_0 ! decodebin ! fakesink name=v src.audio_0 ! fakesink name=a"
    )
}

#[test]
fn ffmpegs_output_in_every_addressing_gives_the_same_frames() {
    let pictures = frame_hashes(clip(4), "v:0");
    for options in [
        "-use_timeline 0",
        "-use_timeline 1",
        "-avoid_negative_ts make_zero -media_seg_name $RepresentationID$-$Time$.m4s",
        "-use_template 0",
        "-single_file 1",
    ] {
        let server = Server::of_folder(folder(&packaged(options)));
        let (run, video, audio) = record(&decoding(&server.url("out.mpd")));
        run.wait_eos();
        assert_eq!(picture_hashes(&video), pictures, "{options}");
        assert_same(&audio, &CLIP[1]);
        assert_eq!(
            (run.warnings(), stat(&run, "failed-requests")),
            (vec![], 0),
            "{options}"
        );
    }
}

#[test]
fn the_streams_of_the_corpus_give_the_same_frames_as_through_ffmpeg() {
    for (name, frames) in [
        ("testpic_6s/Manifest.mpd", 360),
        ("bbb_hevc_ac3_8s/manifest.mpd", 192),
        ("testpic_2s/Manifest_thumbs.mpd", 240),
    ] {
        let Some(path) = corpus(&format!("streams/{name}")) else {
            return;
        };
        let reference = path.canonicalize().unwrap();
        let (run, video, audio) = record(&decoding(path.to_str().unwrap()));
        run.wait_eos();
        assert_eq!(
            (video.buffers().len(), picture_hashes(&video)),
            (frames, frame_hashes(&reference, "v:0")),
            "{name}"
        );
        assert_eq!(hashes(&audio), packet_hashes(&reference, "a:0"), "{name}");
    }
}

#[test]
fn the_corpus_subtitles_arrive_and_its_thumbnails_and_its_broken_mpd_are_named() {
    let Some(folder) = corpus("streams/testpic_2s") else {
        return;
    };
    let path = |name| folder.join(name).display().to_string();
    let run = Run::new(&format!(
        "livedashsrc name=src location={} src.subtitle_1 ! ttmlparse ! fakesink name=t",
        path("Manifest_imsc1.mpd")
    ));
    let text = run.record("t");
    run.play();
    run.wait_eos();
    assert_eq!(
        text.running_times(),
        (0..8)
            .map(|second| second * 1_000_000_000)
            .collect::<Vec<_>>()
    );

    let warnings = play_to_end(&path("Manifest_thumbs.mpd"), "").0.warnings();
    assert!(
        matches!(&warnings[..], [only] if only.contains("thumbnails")),
        "{warnings:?}"
    );
    assert!(error_of(&path("Manifest.mpd"), "").contains("Manifest.mpd cannot be read: line 2"));
}

/// Both tracks of the clip in one fragmented file with an index, and an MPD for it.
fn single_file(attributes: &str) -> Server {
    let options = "-c copy -movflags dash+global_sidx+delay_moov+frag_keyframe";
    let data = fs::read(made_by_ffmpeg(
        "one.mp4",
        &format!("-i {} {options}", clip(4).display()),
    ))
    .unwrap();
    let index = data.windows(4).position(|it| it == b"sidx").unwrap() - 4;
    let end = index + u32::from_be_bytes(*data[index..].first_chunk().unwrap()) as usize - 1;
    let mpd = format!(
        r#"<MPD mediaPresentationDuration="PT4S"><Period><AdaptationSet mimeType="video/mp4"><Representation id="1" bandwidth="1"
           codecs="avc1.64000b,mp4a.40.2"><BaseURL>one.mp4</BaseURL>{}</Representation></AdaptationSet></Period></MPD>"#,
        attributes.replace("INDEX", &format!("{index}-{end}"))
    );
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("one.mp4"), data).unwrap();
    fs::write(dir.path().join("one.mpd"), mpd).unwrap();
    Server::start(move |request| Reply::file(dir.path(), request))
}

#[test]
fn a_multiplexed_file_plays_by_its_index_or_whole() {
    for (base, ranged) in [(r#"<SegmentBase indexRange="INDEX"/>"#, true), ("", false)] {
        let server = single_file(base);
        let (run, video, audio) =
            play_to_end(&server.url("one.mpd"), "max-buffering-time=500000000");
        assert_is_the_clip(&video, &audio);
        assert_eq!(stat(&run, "segment-requests") > 3, ranged);
        assert!(
            server
                .log()
                .iter()
                .skip(1)
                .all(|it| it.header("Range").is_some() == ranged)
        );
    }
}

#[test]
fn a_pad_has_its_stream_and_caps_when_it_appears_and_its_events_come_in_order() {
    let run = Run::new(&bare(packaged("").to_str().unwrap(), ""));
    let (video, audio) = (run.record("v"), run.record("a"));
    let (added, seen) = std::sync::mpsc::channel();
    run.element("src").connect_pad_added(move |_, pad| {
        added
            .send((pad.name(), pad.stream().is_some(), pad.has_current_caps()))
            .unwrap()
    });
    run.play();
    run.wait_eos();
    assert_eq!(
        seen.try_iter().collect::<Vec<_>>(),
        [
            ("video_0".into(), true, true),
            ("audio_0".into(), true, true)
        ]
    );

    use gst::EventType::*;
    let event = |item| match item {
        Item::Event(event) => Some(event.type_()),
        Item::Buffer(_) => None,
    };
    let events: Vec<_> = video
        .items()
        .into_iter()
        .filter_map(event)
        .filter(|it| *it != StreamCollection)
        .collect();
    assert_eq!(events, [StreamStart, Caps, Segment, Tag, Eos]);
    let buffers = video.buffers();
    assert!(
        buffers.is_sorted_by(|a, b| a.dts() < b.dts())
            && buffers.iter().all(|it| it.dts() <= it.pts())
    );
    assert_eq!(
        buffers
            .iter()
            .filter(|it| !it.flags().contains(gst::BufferFlags::DELTA_UNIT))
            .count(),
        8
    );
    // The encoder's priming lies before the segment.
    assert_eq!(
        (video.running_times()[0], &audio.running_times()[..2]),
        (0, &[-21_333_333, 0][..])
    );
    assert_eq!(
        run.element("src").query_duration(),
        Some(gst::ClockTime::from_seconds(4))
    );
}

#[test]
fn one_linked_pad_is_enough_and_none_is_an_error() {
    let server = Server::of_folder(folder(&packaged("")));
    let source = format!(
        "livedashsrc name=src location={} max-buffering-time=1",
        server.url("out.mpd")
    );
    Run::to_end(&format!("{source} src.audio_0 ! fakesink"));
    assert!(server.count("stream0-00004.m4s") == 0 && server.count("stream1-00004.m4s") == 1);
    assert!(Run::start(&source).wait_error().contains("not-linked"));
}

#[test]
fn a_seek_sent_by_two_sinks_is_acted_on_once() {
    let run = Run::new(&decoding(packaged("").to_str().unwrap()));
    let (video, audio) = (run.record("v"), run.record("a"));
    run.play();
    run.wait_eos();
    let (start, stop) = (
        gst::ClockTime::from_mseconds(1700),
        gst::ClockTime::from_mseconds(3300),
    );
    let flags = gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE;
    run.pipeline
        .seek(
            1.0,
            flags,
            gst::SeekType::Set,
            start,
            gst::SeekType::Set,
            stop,
        )
        .unwrap();
    run.wait_until("the second EOS", || {
        [&video, &audio]
            .iter()
            .all(|it| it.events(gst::EventType::Eos).len() == 2)
    });
    assert_eq!(
        picture_hashes(&video)[120..],
        frame_hashes(clip(4), "v:0")[51..99]
    );
    assert_eq!(
        (
            audio.events(gst::EventType::FlushStop).len(),
            video.running_times()[120]
        ),
        (1, 0)
    );
}

#[test]
fn a_segment_seek_loops_with_running_time_going_on() {
    let run = Run::new(&bare(packaged("").to_str().unwrap(), ""));
    let audio = run.record("a");
    run.pipeline.set_state(gst::State::Paused).unwrap();
    run.pipeline
        .state(gst::ClockTime::from_seconds(60))
        .0
        .unwrap();
    let seek = |flags| {
        run.pipeline
            .seek_simple(flags, gst::ClockTime::from_seconds(3))
            .unwrap()
    };
    seek(gst::SeekFlags::FLUSH | gst::SeekFlags::SEGMENT);
    run.play();
    run.wait_until("segment-done", || {
        run.messages()
            .iter()
            .any(|it| it.type_() == gst::MessageType::SegmentDone)
    });
    seek(gst::SeekFlags::empty());
    run.wait_eos();
    assert_eq!(audio.running_times().last().unwrap() / 100_000_000, 19);
}

#[test]
fn a_recording_across_a_change_of_resolution_is_one_file_that_ffmpeg_decodes() {
    let small = made_by_ffmpeg(
        "out.mpd",
        &format!(
            "-i {} -t 1 -an -s 80x44 -preset ultrafast -f dash",
            clip(4).display()
        ),
    );
    let period = |mpd: &Path| {
        let text = fs::read_to_string(mpd).unwrap();
        let sets = &text[text.find("<AdaptationSet").unwrap()..text.find("</Period>").unwrap()];
        format!(
            r#"<Period duration="PT1S"><BaseURL>{}/</BaseURL>{sets}</Period>"#,
            folder(mpd).display()
        )
    };
    let dir = tempfile::tempdir().unwrap();
    let (mpd, file) = (dir.path().join("two.mpd"), dir.path().join("video.mp4"));
    fs::write(
        &mpd,
        format!("<MPD>{}{}</MPD>", period(&packaged("")), period(&small)),
    )
    .unwrap();
    Run::to_end(&format!(
        "livedashsrc name=src output=fragments location={} src.video_0 ! filesink location={}",
        mpd.display(),
        file.display()
    ));
    let mut probe = std::process::Command::new("ffprobe");
    let widths = crate::support::process::output(
        probe
            .args("-v error -show_entries frame=width -of default=nk=1:nw=1".split(' '))
            .arg(file),
    );
    assert_eq!(widths, "160\n".repeat(30) + &"80\n".repeat(30));
}

#[test]
fn a_keyframe_seek_in_an_indexed_file_asks_only_for_the_ranges_from_there() {
    let server = single_file(r#"<SegmentBase indexRange="INDEX"/>"#);
    let (run, video, audio) = play_to_end(&server.url("one.mpd"), "");
    let before = stat(&run, "segment-requests");
    let flags = gst::SeekFlags::FLUSH | gst::SeekFlags::KEY_UNIT;
    run.pipeline
        .seek_simple(flags, gst::ClockTime::from_mseconds(3300))
        .unwrap();
    run.wait_until("the second EOS", || {
        [&video, &audio]
            .iter()
            .all(|it| it.events(gst::EventType::Eos).len() == 2)
    });
    assert_eq!(
        (
            &hashes(&video)[120..],
            stat(&run, "segment-requests") - before
        ),
        (&CLIP[0][90..], 2)
    );
}

#[test]
fn in_a_plain_pipeline_the_pad_of_a_deselected_stream_ends_and_goes() {
    let mpd = packaged("");
    let server = Server::start(move |request| match request.path.as_str() {
        "/chunk-stream1-00002.m4s" => Reply::hang(),
        _ => Reply::file(folder(&mpd), request),
    });
    let (run, video, audio) = record(&bare(&server.url("out.mpd"), "timeout=0"));
    run.wait_until("both streams", || {
        !video.buffers().is_empty() && !audio.buffers().is_empty()
    });
    let source = run.element("src");
    let id = source.static_pad("video_0").unwrap().stream_id().unwrap();
    assert!(source.send_event(gst::event::SelectStreams::new([id.as_str()])));
    run.wait_eos();
    run.wait_until("the pad to go", || source.static_pad("audio_0").is_none());
    assert_same(&video, &CLIP[0]);
}
