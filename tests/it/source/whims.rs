//! An application that does anything at any time. Nothing may hang.

use std::sync::mpsc;
use std::time::{Duration, SystemTime};

use super::applications::as_live;
use super::*;
use crate::support::{PATIENCE, seeds, wait_until};

const STEPS: usize = 14;

#[derive(Clone, Copy, Debug)]
enum Whim {
    State(gst::State),
    Seek(gst::SeekFlags, u64),
    Select(u8),
    Eos,
    Tune(&'static str),
    Rest(u64),
}

fn any_whim(rng: &mut fastrand::Rng) -> Whim {
    use gst::SeekFlags as Flags;
    use gst::State::*;
    let flags = [
        Flags::FLUSH,
        Flags::FLUSH | Flags::ACCURATE,
        Flags::FLUSH | Flags::KEY_UNIT,
        Flags::empty(),
    ];
    match rng.u8(..12) {
        0..3 => Whim::State(rng.choice([Null, Ready, Paused, Playing, Playing]).unwrap()),
        3..5 => Whim::Seek(rng.choice(flags).unwrap(), rng.u64(..9000)),
        5 => Whim::Select(rng.u8(..)),
        6 => Whim::Eos,
        7 => Whim::Tune(rng.choice(["out", "live", "early", "hung"]).unwrap()),
        _ => Whim::Rest(rng.u64(..150)),
    }
}

/// Video and two languages: on demand, live, as an event that has not begun, and not at all.
fn server() -> Server {
    let arguments = format!(
        "-i {} -map 0 -map 0:a -c copy -f dash -seg_duration 1",
        clip(8).display()
    );
    let mpd = made_by_ffmpeg("out.mpd", &arguments);
    Server::start(move |request| match request.path.as_str() {
        "/live.mpd" => Reply::ok(as_live(&mpd, SystemTime::now() - Duration::from_secs(4))),
        "/early.mpd" => Reply::ok(as_live(&mpd, SystemTime::now() + Duration::from_secs(600))),
        "/hung.mpd" => Reply::hang(),
        _ => Reply::file(folder(&mpd), request),
    })
}

struct Application {
    run: Run,
    video: Recording,
    base: String,
    location: String,
    is_playbin: bool,
}

impl Application {
    fn new(base: String, is_playbin: bool) -> Self {
        let run = Run::new(match is_playbin {
            true => "playbin3",
            false => "livedashsrc name=src fakesink name=video_0 fakesink name=audio async=false",
        });
        let video = if is_playbin {
            let sinks = ["audio-sink", "video-sink"].map(|property| {
                let sink = gst::ElementFactory::make("fakesink").build().unwrap();
                run.pipeline.set_property(property, &sink);
                sink
            });
            Recording::of(&sinks[1].static_pad("sink").unwrap())
        } else {
            let [video, audio] =
                ["video_0", "audio"].map(|it| run.element(it).static_pad("sink").unwrap());
            run.element("src").connect_pad_added(move |_, pad| {
                let _ = pad.link(if pad.name() == "video_0" {
                    &video
                } else {
                    &audio
                });
            });
            run.record("video_0")
        };
        Self {
            run,
            video,
            base,
            location: String::new(),
            is_playbin,
        }
    }

    fn set_location(&mut self, url: String) {
        match self.is_playbin {
            true => self.run.pipeline.set_property("uri", format!("dash+{url}")),
            false => self.run.element("src").set_property("location", &url),
        }
        self.location = url;
    }

    /// If `playbin3` is stopped before it has prerolled, its `playsink` may still link a stream
    /// afterwards, and then aborts the process at the next start. A plain MP4 file does that too. So such a
    /// `playbin3` is not used again.
    fn stop(&mut self, state: gst::State) {
        let (now, next) = (
            self.run.pipeline.current_state(),
            self.run.pipeline.pending_state(),
        );
        self.run.pipeline.set_state(state).unwrap();
        self.run.forget_all();
        if self.is_playbin && now < gst::State::Paused && next != gst::State::VoidPending {
            let location = self.location.clone();
            *self = Self::new(self.base.clone(), true);
            self.set_location(location);
        }
    }

    fn follow(&mut self, whim: Whim) {
        let pipeline = self.run.pipeline.clone();
        match whim {
            Whim::State(state) if state < gst::State::Paused => self.stop(state),
            Whim::State(state) => _ = pipeline.set_state(state),
            Whim::Seek(flags, time) => {
                _ = pipeline.seek_simple(flags, gst::ClockTime::from_mseconds(time))
            }
            Whim::Eos => {
                let is_running =
                    pipeline.current_state().max(pipeline.pending_state()) > gst::State::Ready;
                pipeline.send_event(gst::event::Eos::new());
                if is_running {
                    self.run.play();
                    self.run.wait_eos();
                }
            }
            Whim::Rest(time) => std::thread::sleep(Duration::from_millis(time)),
            Whim::Select(choice) => {
                let collection =
                    self.run
                        .messages()
                        .into_iter()
                        .rev()
                        .find_map(|it| match it.view() {
                            gst::MessageView::StreamCollection(it) => Some(it.stream_collection()),
                            _ => None,
                        });
                // The video, with one language or none.
                let streams = collection.iter().flat_map(|it| it.iter().enumerate());
                let chosen = streams.filter(|it| it.0 == 0 || it.0 == usize::from(choice % 3));
                let ids = Vec::from_iter(chosen.filter_map(|it| it.1.stream_id()));
                if !ids.is_empty() {
                    pipeline.send_event(gst::event::SelectStreams::new(
                        ids.iter().map(|it| it.as_str()),
                    ));
                }
            }
            Whim::Tune(name) => {
                self.stop(gst::State::Ready);
                self.set_location(format!("{}{name}.mpd", self.base));
                self.run.play();
            }
        }
    }

    /// After all that, it still plays a whole film.
    fn prove_alive(&mut self) {
        self.stop(gst::State::Null);
        let before = self.video.buffers().len();
        self.follow(Whim::Tune("out"));
        self.run.wait_eos();
        assert_eq!(self.video.buffers().len() - before, 240);
    }
}

#[test]
fn playbin3_plays_on_after_a_seek_that_comes_when_only_the_audio_has_reached_the_synchronizer() {
    let server = server();
    let mut application = Application::new(server.url(""), true);
    let elements = application.run.pipeline.iterate_recurse().into_iter();
    let mut elements = elements.map(Result::unwrap);
    let synchronizer = elements.find(|it| it.name().starts_with("streamsynchronizer"));
    let (synchronizer, (hold, held)) = (synchronizer.unwrap(), mpsc::channel());
    synchronizer.connect_pad_added(move |_, pad| {
        if pad.name() == "sink_0" {
            let mask = gst::PadProbeType::BLOCK | gst::PadProbeType::EVENT_DOWNSTREAM;
            let probe = pad.add_probe(mask, |_, _| gst::PadProbeReturn::Ok);
            hold.send((pad.clone(), probe.unwrap())).unwrap();
        }
    });
    application.follow(Whim::Tune("out"));
    let (pad, probe) = held.recv_timeout(PATIENCE).unwrap();
    let has_audio = || synchronizer.static_pad("sink_1")?.current_caps();
    wait_until("both have come", || {
        pad.is_blocking() && has_audio().is_some()
    });
    application.follow(Whim::Seek(gst::SeekFlags::FLUSH, 0));
    pad.remove_probe(probe);
    application.run.wait_eos();
    assert_eq!(application.video.buffers().len(), 240);
}

fn indulge(is_playbin: bool) {
    let server = server();
    for seed in seeds(12) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut whims = vec![Whim::Tune(rng.choice(["out", "live"]).unwrap())];
        whims.extend((0..STEPS).map(|_| any_whim(&mut rng)));
        let (base, script, (done, steps)) = (server.url(""), whims.clone(), mpsc::channel());
        std::thread::spawn(move || {
            let mut application = Application::new(base, is_playbin);
            for whim in script {
                application.follow(whim);
                done.send(()).unwrap();
            }
            application.prove_alive();
            drop(application);
            done.send(()).unwrap();
        });
        println!("seed {seed}: {whims:?}");
        for step in 0..=whims.len() {
            let outcome = steps.recv_timeout(PATIENCE);
            assert_eq!(outcome, Ok(()), "seed {seed}, step {step}");
        }
    }
}

#[test]
fn the_bare_source_survives_random_states_seeks_selections_ends_and_locations() {
    indulge(false);
}

#[test]
fn playbin3_survives_random_states_seeks_selections_ends_and_locations() {
    indulge(true);
}
