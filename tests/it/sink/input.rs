use gst::prelude::*;
use gstlivedash::time::Nanos;

use super::{Out, X264};
use crate::support::media::{clip, frame_hashes, into_sink, made_by_ffmpeg};
use crate::support::pipeline::Run;
use crate::support::process::output;
use crate::support::schema::assert_valid_mpd;

fn field(run: &Run, id: &str, name: &str) -> Vec<u64> {
    let segments = run.structures("livedash-segment").into_iter();
    let segments = segments.filter(|s| s.get::<&str>("representation-id") == Ok(id));
    segments.map(|segment| segment.get(name).unwrap()).collect()
}

#[test]
fn an_encoder_puts_its_keyframes_on_the_grid() {
    let out = Out::new();
    let run = Run::to_end(&format!(
        "videotestsrc num-buffers=315 ! video/x-raw,width=160,height=90,framerate=30/1 \
         ! x264enc key-int-max=1000 bframes=3 threads=1 ! livedashsink {} dynamic=false",
        out.location()
    ));
    assert_eq!(field(&run, "video_0", "samples"), [60, 60, 60, 60, 60, 15]);
    assert!(
        !String::from_utf8(out.xml())
            .unwrap()
            .contains("SegmentTimeline")
    );
    assert_eq!(frame_hashes(out.path(), "v:0").len(), 315);
}

#[test]
fn an_encoder_that_looks_past_the_first_boundary_still_gives_the_wanted_duration() {
    let out = Out::new();
    let run = Run::to_end(&format!(
        "videotestsrc num-buffers=210 ! video/x-raw,width=160,height=90,framerate=30/1 \
         ! x264enc key-int-max=1000 bframes=3 threads=1 \
         ! livedashsink {} dynamic=false segment-duration=1000000000",
        out.location()
    ));
    assert_eq!(field(&run, "video_0", "samples")[2..], [30; 4]);
    assert_eq!(frame_hashes(out.path(), "v:0").len(), 210);
}

#[test]
fn video_without_presentation_times_is_packaged_with_one_warning() {
    let arguments = format!("-i {} -an -c copy", clip(4).display());
    let (out, file) = (Out::new(), made_by_ffmpeg("bare.h264", &arguments));
    let run = Run::to_end(&format!(
        "filesrc location={} ! h264parse ! livedashsink {} dynamic=false",
        file.display(),
        out.location()
    ));
    assert_eq!(field(&run, "video_0", "samples"), [60, 60]);
    let warnings = run.warnings();
    assert_eq!(warnings.len(), 1, "{warnings:?}");
    assert!(warnings[0].contains("video_0: pictures have no presentation time"));
}

/// The workaround is limited to the versions that need it, and this says when one does not.
#[test]
fn this_gstreamer_loses_the_eos_of_an_ordinary_sink_after_a_late_paused_message() {
    let run = Run::start("audiotestsrc is-live=true ! fakesink name=sink async=false");
    let pipeline = &run.pipeline;
    let is_playing = |message: &gst::Message| match message.view() {
        gst::MessageView::StateChanged(it) => {
            it.src() == Some(pipeline.upcast_ref()) && it.current() == gst::State::Playing
        }
        _ => false,
    };
    run.wait_until("it plays", || run.messages().iter().any(is_playing));
    let late = gst::message::StateChanged::builder(
        gst::State::Ready,
        gst::State::Paused,
        gst::State::VoidPending,
    );
    pipeline.post_message(late.src(pipeline).build()).unwrap();
    let sink = run.element("sink");
    sink.post_message(gst::message::Eos::builder().src(&sink).build())
        .unwrap();
    assert!(
        !run.is_eos(),
        "lower LAST_MINOR_WITH_EOS_RACE below {}",
        gst::version_string()
    );
}

#[test]
fn eos_arrives_although_the_pipeline_reported_paused_after_playing() {
    let out = Out::new();
    let run = Run::start(&format!(
        "audiotestsrc is-live=true ! avenc_aac ! livedashsink name=sink {}",
        out.location()
    ));
    run.wait_structures("livedash-segment", 1);
    // What a pipeline does when the thread that completed its preroll is overtaken.
    let (from, to) = (gst::State::Ready, gst::State::Paused);
    let late = gst::message::StateChanged::builder(from, to, gst::State::VoidPending);
    let pipeline = &run.pipeline;
    pipeline.post_message(late.src(pipeline).build()).unwrap();
    pipeline.send_event(gst::event::Eos::new());
    run.wait_eos();
    let messages = run.messages();
    let ends = messages
        .iter()
        .filter(|m| m.type_() == gst::MessageType::Eos);
    assert_eq!(ends.count(), 1);
}

#[test]
fn a_stream_that_starts_at_one_hour_plays_from_its_first_frame() {
    for (dynamic, frames) in [(false, 330), (true, 45)] {
        let out = Out::new();
        Run::to_end(&format!(
            "videotestsrc num-buffers={frames} timestamp-offset=3600000000000 \
             ! video/x-raw,width=160,height=90,framerate=30/1 ! {X264} key-int-max=60 \
             ! livedashsink {} dynamic={dynamic}",
            out.location()
        ));
        let duration = out.mpd().media_presentation_duration;
        assert_eq!(duration, Some(Nanos::SECOND.scale(frames, 30)));
        assert_eq!(frame_hashes(out.path(), "v:0").len() as i64, frames);
    }
}

/// The first time at which a line of ffprobe's `time,level` output has a level above `threshold`.
fn first_above(lines: &str, threshold: f64) -> f64 {
    let numbers = |line: &str| {
        let mut fields = line.split(',').map(str::parse::<f64>);
        Some((fields.next()?.ok()?, fields.next()?.ok()?))
    };
    let mut rows = lines.lines().filter_map(numbers);
    rows.find(|row| row.1 > threshold).expect(lines).0
}

fn probe(graph: &str, tag: &str) -> String {
    let entries = format!("frame=pts_time:frame_tags={tag}");
    let arguments = [
        "-v",
        "error",
        "-f",
        "lavfi",
        "-of",
        "csv=p=0",
        "-show_entries",
    ];
    output(
        std::process::Command::new("ffprobe")
            .args(arguments)
            .args([&entries, graph]),
    )
}

#[test]
fn a_flash_and_a_beep_stay_together_with_and_without_b_frames() {
    let file = made_by_ffmpeg(
        "flash.mp4",
        "-f lavfi -i color=black:64x36:30,geq=lum=if(eq(N\\,90)\\,235\\,16):cb=128:cr=128 \
         -f lavfi -i aevalsrc=between(t\\,3\\,3.1)*sin(6283*t):s=48000 -t 5 -map 0 -map 0 -map 1 \
         -c:v libx264 -g 30 -sc_threshold 0 -b_strategy 0 -bf:v:0 3 -bf:v:1 0 -c:a aac",
    );
    let out = Out::new();
    let sink = into_sink(&file, &format!("{} dynamic=false", out.location()));
    let run = Run::to_end(&format!("{sink} demux.video_1 ! queue ! sink.video_1"));
    assert_eq!(
        field(&run, "video_0", "start"),
        field(&run, "video_1", "start")
    );
    let mpd = out.path().display().to_string();
    // FFmpeg gives media times. All tracks must state the same offset, since it applies none.
    let sets = &out.mpd().periods[0].adaptation_sets;
    let offsets = sets.iter().flat_map(|it| &it.representations).map(|it| {
        let segments = it.segments.as_ref().unwrap();
        segments
            .timescale
            .unwrap()
            .nanos(segments.presentation_time_offset.unwrap() as i64)
            .millis()
    });
    assert_eq!(Vec::from_iter(offsets), [40; 3]);
    let sound = format!("amovie={mpd},asetnsamples=48,astats=metadata=1:reset=1");
    let beep = first_above(&probe(&sound, "lavfi.astats.Overall.Peak_level"), -6.0);
    assert!((beep - 3.04).abs() < 0.003, "the beep is at {beep}");
    for stream in 0..2 {
        let picture = format!("movie={mpd}:si={stream},signalstats");
        let flash = first_above(&probe(&picture, "lavfi.signalstats.YAVG"), 128.0);
        assert!((flash - 3.04).abs() < 0.003, "flash {stream} is at {flash}");
    }
}

#[test]
fn aac_with_priming_has_no_edit_list_which_ffmpeg_7_would_apply_to_every_segment() {
    let out = Out::new();
    Run::to_end(&into_sink(
        &clip(3),
        &format!("{} dynamic=false", out.location()),
    ));
    let mpd = out.mpd();
    let audio = mpd.periods[0].adaptation_sets[1].representations[0]
        .segments
        .as_ref()
        .unwrap();
    let init = std::fs::read(out.0.path().join(audio.initialization.as_ref().unwrap())).unwrap();
    let has = |name: &[u8]| init.windows(4).any(|it| it == name);
    assert!(has(b"mp4a") && !has(b"elst"));
    assert!(audio.presentation_time_offset >= Some(1024));
}

#[test]
fn pad_properties_and_tags_describe_the_representations() {
    let out = Out::new();
    Run::to_end(&format!(
        "livedashsink name=sink {} dynamic=false title=\"Tom & <Jerry>\" \
         video_0::representation-id=hd video_0::bitrate=123456 audio_1::language=pt-BR audio_1::role=dub \
         filesrc location={} ! qtdemux name=demux demux.video_0 ! queue ! sink.video_0 \
         demux.audio_0 ! taginject tags=language-code=de ! tee name=tee \
         tee. ! queue ! sink.audio_0 tee. ! queue ! sink.audio_1",
        out.location(),
        clip(3).display()
    ));
    assert_valid_mpd(out.xml());
    let mpd = out.mpd();
    assert_eq!(
        mpd.program_information[0].title.as_deref(),
        Some("Tom & <Jerry>")
    );
    let sets = &mpd.periods[0].adaptation_sets;
    let video = &sets[0].representations[0];
    assert_eq!((video.id.as_str(), video.bandwidth), ("hd", 123_456));
    let mut languages = Vec::from_iter(sets.iter().filter_map(|set| set.lang.as_deref()));
    languages.sort_unstable();
    assert_eq!(languages, ["de", "pt-BR"]);
    assert!(out.0.path().join("hd").is_dir());
}

#[test]
fn a_demuxer_without_queues_and_a_small_pool_do_not_block() {
    let out = Out::new();
    let file = clip(3);
    let sink = into_sink(&file, &format!("{} dynamic=false", out.location()));
    Run::to_end(&sink.replace("! queue ", ""));
    assert_eq!(frame_hashes(out.path(), "v:0"), frame_hashes(&file, "v:0"));

    let run = Run::new(&format!(
        "appsrc name=in format=time caps=audio/mpeg,mpegversion=4,stream-format=raw,framed=true,\
         rate=48000,channels=2,codec_data=(buffer)1190 ! sink.audio_0 livedashsink name=sink {} dynamic=false",
        out.location()
    ));
    let pool = gst::BufferPool::new();
    let mut config = pool.config();
    config.set_params(None, 16, 2, 2);
    pool.set_config(config).unwrap();
    pool.set_active(true).unwrap();
    let input = run.element("in").downcast::<gst_app::AppSrc>().unwrap();
    run.play();
    let free = gst::BufferPoolAcquireParams::with_flags(gst::BufferPoolAcquireFlags::DONTWAIT);
    for index in 0..20 {
        let acquire = || pool.acquire_buffer(Some(&free)).ok();
        let mut buffer = crate::support::wait_for("a free buffer", acquire);
        let time = gst::ClockTime::from_nseconds(index * 1024 * 1_000_000 / 48);
        buffer.get_mut().unwrap().set_pts(time);
        input.push_buffer(buffer).unwrap();
    }
    input.end_of_stream().unwrap();
    run.wait_eos();
    assert_eq!(field(&run, "audio_0", "samples"), [20]);
}

#[test]
fn the_same_element_can_package_again_after_ready() {
    let out = Out::new();
    let run = Run::to_end(&format!(
        "audiotestsrc num-buffers=100 ! avenc_aac ! livedashsink {} dynamic=false",
        out.location()
    ));
    let first = out.xml();
    run.pipeline.set_state(gst::State::Ready).unwrap();
    run.play();
    run.wait_structures("livedash-mpd", 2);
    assert_ne!(out.xml(), first);
    let names = std::fs::read_dir(out.0.path())
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let kept: Vec<_> = names
        .filter(|path| path.to_string_lossy().contains("-before-"))
        .collect();
    assert_eq!(std::fs::read(&kept[0]).unwrap(), first);
    assert_eq!(
        frame_hashes(&kept[0], "a:0"),
        frame_hashes(out.path(), "a:0")
    );
}
