//! The long run behind `scripts/soak`: sink, PUT, nginx, source, with the sink killed on the way.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use gst::prelude::*;

use crate::support::media::{clip, into_sink, looped};
use crate::support::nginx::Nginx;
use crate::support::pipeline::Run;
use crate::support::process::{Process, gst_launch, memory};
use crate::support::{files_in, published};

/// Each life of the sink, in hundredths of the run. The long one would show a slow leak.
const LIVES: [u32; 5] = [10, 5, 55, 10, 20];
const CLIP_SECONDS: u32 = 10;
const FPS: usize = 30;
const GOP: usize = 15;
const WINDOW_SECONDS: usize = 20;
/// Of a life, this much may go to starting up, and to the segment that the kill interrupts.
const SLACK_SECONDS: usize = 3;
const MAX_GROWTH_MIB: f64 = 3.0;

/// What the source has delivered.
#[derive(Default)]
struct Frames {
    /// The lengths of the stretches that follow the input frame by frame from its start.
    stretches: Vec<usize>,
    /// How many still pictures have followed the last stretch.
    stills: usize,
    faults: Vec<String>,
    last_time: Option<gst::ClockTime>,
}

impl Frames {
    /// `index` is the frame's place in the clip, which the input repeats.
    fn note(&mut self, index: Option<usize>, time: Option<gst::ClockTime>, discont: bool) {
        let clip_frames = CLIP_SECONDS as usize * FPS;
        let expected = self.stretches.last().map(|length| length % clip_frames);
        // Between two lives, the last keyframe is shown again.
        let last_key = expected.map(|it| (it + clip_frames - GOP) % clip_frames);
        let is_still = last_key.is_some() && index == last_key;
        // Each life starts the clip again, which only that or the time tells from the clip's own repeat.
        let jumped = self.stills > 0
            || time.opt_saturating_sub(self.last_time) > Some(gst::ClockTime::from_mseconds(300));
        match (self.stretches.last_mut(), index) {
            (Some(length), _) if index == expected && !jumped => *length += 1,
            (Some(length), _) if is_still && length.is_multiple_of(FPS) => self.stills += 1,
            (_, Some(0)) => {
                self.stretches.push(1);
                self.stills = 0;
            }
            _ if self.faults.len() < 10 => {
                let fault = format!("{index:?} for {expected:?} at {time:?}, discont {discont}");
                self.faults.push(fault);
            }
            _ => {}
        }
        if index == Some(0) && time <= self.last_time {
            self.faults.push(format!("time went back to {time:?}"));
        }
        self.last_time = self.last_time.max(time);
    }
}

fn follow(receiver: &Run) -> Arc<Mutex<Frames>> {
    let location = clip(CLIP_SECONDS);
    let original = Run::new(&format!(
        "filesrc location={} ! qtdemux ! video/x-h264 ! fakesink name=out",
        location.display()
    ));
    let recording = original.record("out");
    original.play();
    original.wait_eos();
    let places: HashMap<_, _> = recording.payloads().into_iter().zip(0..).collect();

    let frames = Arc::<Mutex<Frames>>::default();
    let noted = frames.clone();
    let pad = receiver.element("video").static_pad("src").unwrap();
    pad.add_probe(gst::PadProbeType::BUFFER, move |pad, info| {
        let buffer = info.buffer().unwrap();
        let segment = pad.sticky_event::<gst::event::Segment>(0).unwrap();
        let segment = segment.segment().downcast_ref::<gst::ClockTime>().unwrap();
        noted.lock().unwrap().note(
            places
                .get(buffer.map_readable().unwrap().as_slice())
                .copied(),
            segment.to_running_time(buffer.pts()),
            buffer.flags().contains(gst::BufferFlags::DISCONT),
        );
        gst::PadProbeReturn::Ok
    });
    frames
}

#[test]
#[ignore = "takes 20 minutes; scripts/soak runs it"]
fn a_long_stream_through_nginx_survives_its_sink_being_killed() {
    let minutes =
        std::env::var("LIVEDASH_SOAK_MINUTES").map_or(20, |text| text.parse().expect("minutes"));
    let total = Duration::from_secs(60) * minutes;
    let input = looped(&clip(CLIP_SECONDS), minutes * 60);
    let nginx = Nginx::start();
    let url = nginx.url("live.mpd");
    let properties = format!(
        "location={url} segment-duration=1000000000 time-shift-depth={WINDOW_SECONDS}000000000"
    );
    let receiver = Run::new(&format!(
        "livedashsrc name=s location={url} presentation-delay=10000000000 \
         s.video_0 ! queue ! identity name=video ! fakesink s.audio_0 ! queue ! fakesink"
    ));
    let frames = follow(&receiver);

    let (mut most_files, mut warnings, mut source_memory) = (0, 0, Vec::new());
    for (life, share) in LIVES.into_iter().enumerate() {
        let mut sink = Process::spawn(&mut gst_launch(&format!(
            "-e {}",
            into_sink(&input, &properties)
        )));
        let end =
            Instant::now() + total * share / 100 + Duration::from_millis(fastrand::u64(..1000));
        sink.wait_until("the MPD", |_| published::in_folder(&nginx.root()).is_some());
        receiver.play();
        let mut sink_memory = Vec::new();
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            std::thread::sleep(left.min(Duration::from_secs(1)));
            assert!(sink.is_running(), "{}", sink.stderr());
            assert_eq!((receiver.errors(), receiver.is_eos()), (vec![], false));
            warnings += receiver
                .warnings()
                .iter()
                .inspect(|text| println!("source: {text}"))
                .count();
            receiver.forget_messages();
            most_files = most_files.max(files_in(&nginx.root()).len());
            sink_memory.push(memory(sink.id(), "VmRSS"));
            source_memory.push(memory(std::process::id(), "VmRSS"));
        }
        println!(
            "{}life {life}: {:?}",
            sink.stderr(),
            frames.lock().unwrap().stretches
        );
        assert_level("sink", &sink_memory);
        if life + 1 == LIVES.len() {
            sink.interrupt();
            assert!(sink.wait().success(), "{}", sink.stderr());
        }
    }
    receiver.wait_eos();
    assert_level("source", &source_memory);

    let frames = frames.lock().unwrap();
    let log = nginx.log();
    let mpd_requests = log
        .iter()
        .filter(|a| a.method == "GET" && a.target == "/live.mpd")
        .count();
    println!("frames in each life: {:?}", frames.stretches);
    println!("{} requests, {mpd_requests} of them for the MPD", log.len());
    println!("at most {most_files} files; {warnings} warnings from the source");
    assert_eq!(
        (frames.faults.clone(), frames.stretches.len()),
        (vec![], LIVES.len())
    );
    for (length, share) in frames.stretches.iter().zip(LIVES) {
        let seconds = (total * share / 100).as_secs() as usize;
        assert!(
            length / FPS + SLACK_SECONDS >= seconds,
            "{length} frames in {seconds} s"
        );
    }
    assert!(most_files <= 2 * 2 * WINDOW_SECONDS);
}

/// The first quarter is left for filling buffers.
#[track_caller]
fn assert_level(who: &str, samples: &[f64]) {
    let (settled, last) = (samples[samples.len() / 4], samples[samples.len() - 1]);
    println!("{who}: {settled:.1} MiB after a quarter of its time, {last:.1} MiB at the end");
    assert!(last - settled <= MAX_GROWTH_MIB);
}
