//! The source inside `playbin3` and `uridecodebin3`.

use std::fs;
use std::sync::{Arc, RwLock};

use super::on_demand::picture_hashes;
use super::*;
use crate::support::media::frame_hashes;
use crate::support::pipeline::Item;

const SIDECAR: &str = r#"<AdaptationSet mimeType="MIME" lang="de"><Representation id="s" bandwidth="1"><BaseURL>cues</BaseURL></Representation></AdaptationSet></Period>"#;
const VTT: (&str, &str) = (
    "text/vtt",
    "WEBVTT\n\n00:00.500 --> 00:01.000\nHallo\n\n00:03.000 --> 00:03.500\nWelt\n",
);
const TTML: (&str, &str) = (
    "application/ttml+xml",
    r#"<tt xmlns="http://www.w3.org/ns/ttml"><body><div><p begin="1s" end="2s">Hallo</p></div></body></tt>"#,
);

/// Video, English at 48 kHz, French at 32 kHz, and a subtitle file.
/// The last three seconds wait for `gate`, since `playbin3` would swallow the whole clip at once.
fn server((mime, cues): (&'static str, &'static str), gate: &Arc<RwLock<()>>) -> Server {
    let gate = gate.clone();
    let arguments = format!(
        "-i {} -f lavfi -i sine=sample_rate=32000:duration=8 -map 0 -map 1 -c copy -c:a:1 aac -aac_coder fast \
         -metadata:s:a:0 language=en -metadata:s:a:1 language=fr -f dash -seg_duration 1",
        clip(8).display()
    );
    let mpd = made_by_ffmpeg("out.mpd", &arguments);
    Server::start(move |request| match request.path.as_str() {
        "/out.mpd" => Reply::ok(
            fs::read_to_string(&mpd)
                .unwrap()
                .replace("</Period>", &SIDECAR.replace("MIME", mime)),
        ),
        "/cues" => Reply::ok(cues),
        path if path.ends_with("00006.m4s") => {
            drop(gate.read());
            Reply::file(folder(&mpd), request)
        }
        _ => Reply::file(folder(&mpd), request),
    })
}

fn playbin(server: &Server, sinks: &[&str]) -> (Run, Vec<Recording>) {
    let run = Run::new(&format!("playbin3 uri=dash+{}", server.url("out.mpd")));
    let attach = |property: &&str| {
        let sink = gst::ElementFactory::make("fakesink").build().unwrap();
        run.pipeline.set_property(property, &sink);
        Recording::of(&sink.static_pad("sink").unwrap())
    };
    let recordings = sinks.iter().map(attach).collect();
    (run, recordings)
}

fn collection(run: &Run) -> Vec<gst::Stream> {
    let streams = run
        .messages()
        .into_iter()
        .find_map(|message| match message.view() {
            gst::MessageView::StreamCollection(it) => Some(it.stream_collection()),
            _ => None,
        });
    streams.unwrap().iter().collect()
}

fn select(run: &Run, streams: &[&gst::Stream]) {
    let ids: Vec<_> = streams.iter().map(|it| it.stream_id().unwrap()).collect();
    assert!(run.pipeline.send_event(gst::event::SelectStreams::new(
        ids.iter().map(|it| it.as_str())
    )));
}

#[test]
fn playbin3_plays_seeks_and_changes_the_audio_language() {
    let gate = Arc::<RwLock<()>>::default();
    let closed = gate.write().unwrap();
    let server = server(VTT, &gate);
    let (run, sinks) = playbin(&server, &["video-sink", "audio-sink"]);
    let (video, audio) = (&sinks[0], &sinks[1]);
    run.pipeline.set_state(gst::State::Paused).unwrap();
    run.wait_until("preroll", || {
        run.pipeline.current_state() == gst::State::Paused
    });
    assert_eq!(
        run.pipeline.query_duration(),
        Some(gst::ClockTime::from_seconds(8))
    );
    let streams = collection(&run);
    let language = |stream: &gst::Stream| {
        Some(
            stream
                .tags()?
                .get::<gst::tags::LanguageCode>()?
                .get()
                .to_owned(),
        )
    };
    assert_eq!(
        streams.iter().filter_map(language).collect::<Vec<_>>(),
        ["en", "fr", "de"]
    );
    assert!(server.log().iter().all(|it| !it.path.contains("stream2")));

    let target = gst::ClockTime::from_mseconds(2300);
    run.pipeline
        .seek_simple(gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE, target)
        .unwrap();
    run.pipeline
        .state(gst::ClockTime::from_seconds(60))
        .0
        .unwrap();
    assert_eq!(run.pipeline.query_position(), Some(target));

    run.play();
    select(&run, &[&streams[0], &streams[2], &streams[3]]);
    drop(closed);
    run.wait_eos();
    let rates: Vec<i32> = audio
        .caps()
        .iter()
        .map(|it| it.structure(0).unwrap().get("rate").unwrap())
        .collect();
    assert_eq!(
        (rates.first(), rates.last()),
        (Some(&48_000), Some(&32_000))
    );
    assert!(video.buffers().len() > 100);
}

#[test]
fn playbin3_shows_webvtt_and_plays_on_without_ttml_that_it_has_no_parser_for() {
    let vtt = server(VTT, &Arc::default());
    let (run, sinks) = playbin(&vtt, &["video-sink", "audio-sink", "text-sink"]);
    run.play();
    run.wait_eos();
    assert_eq!(
        (sinks[2].payloads(), sinks[2].running_times()),
        (
            vec![b"Hallo".to_vec(), b"Welt".to_vec()],
            vec![500_000_000, 3_000_000_000]
        )
    );

    let ttml = server(TTML, &Arc::default());
    let (run, sinks) = playbin(&ttml, &["video-sink", "audio-sink"]);
    run.play();
    run.wait_eos();
    assert_eq!(sinks[0].buffers().len(), 240);
}

#[test]
fn in_a_bin_no_stream_begins_on_a_pad_that_has_had_its_eos_until_the_next_seek() {
    let server = server(VTT, &Arc::default());
    let run = Run::new(&format!("playbin3 uri=dash+{}", server.url("out.mpd")));
    for property in ["video-sink", "audio-sink"] {
        let sink = gst::ElementFactory::make("fakesink").build().unwrap();
        run.pipeline.set_property(property, &sink);
    }
    run.play();
    run.wait_eos();
    let mut elements = run.pipeline.iterate_recurse().into_iter().flatten();
    let source = elements.find(|it| it.static_pad("subtitle_0").is_some());
    let (source, streams) = (source.unwrap(), collection(&run));
    let audio = source.static_pad("audio_0").unwrap();
    let answers = || {
        let is_answer = |it: &&gst::Message| it.type_() == gst::MessageType::StreamsSelected;
        run.messages().iter().filter(is_answer).count()
    };
    let (before, recording) = (answers(), Recording::of(&audio));
    select(&run, &[&streams[0], &streams[2], &streams[3]]);
    run.wait_until("the answer", || answers() > before);

    let flags = gst::SeekFlags::FLUSH;
    (run.pipeline.seek_simple(flags, gst::ClockTime::ZERO)).unwrap();
    run.wait_until("sound", || !recording.buffers().is_empty());
    let is_flush =
        |it: &Item| matches!(it, Item::Event(it) if it.type_() == gst::EventType::FlushStart);
    assert!(is_flush(&recording.items()[0]));
    assert_eq!(audio.stream_id(), streams[2].stream_id());
}

#[test]
fn uridecodebin3_decodes_a_local_presentation() {
    let (run, video, _) = record(&format!(
        "uridecodebin3 name=d uri=dash+file://{} d.video_0 ! fakesink name=v d.audio_0 ! fakesink name=a",
        packaged("").display()
    ));
    run.wait_eos();
    assert_eq!(picture_hashes(&video), frame_hashes(clip(4), "v:0"));
}

#[test]
fn playbin3_turns_sound_and_subtitles_off_and_on_again() {
    let gate = Arc::<RwLock<()>>::default();
    let closed = gate.write().unwrap();
    let server = server(VTT, &gate);
    let (run, sinks) = playbin(&server, &["video-sink", "audio-sink"]);
    run.play();
    run.wait_until("a picture", || sinks[0].buffers().len() > 1);
    let streams = collection(&run);
    select(&run, &[&streams[0]]);
    run.wait_until("four seconds of video", || sinks[0].buffers().len() > 120);
    select(&run, &[&streams[0], &streams[2], &streams[3]]);
    drop(closed);
    run.wait_eos();
    assert_eq!(
        sinks[1]
            .caps()
            .pop()
            .unwrap()
            .structure(0)
            .unwrap()
            .get("rate"),
        Ok(32_000)
    );
}
