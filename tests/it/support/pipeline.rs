//! Runs a pipeline in this process, and keeps what it posts and what reaches its sinks.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use super::{init, wait_for};

/// Goes to NULL when it is dropped.
pub struct Run {
    pub pipeline: gst::Pipeline,
    messages: Arc<Mutex<Vec<gst::Message>>>,
}

impl Run {
    /// Parses a `gst-launch-1.0` description, and leaves the pipeline in NULL.
    pub fn new(description: &str) -> Self {
        init();
        let element = gst::parse::launch(description)
            .unwrap_or_else(|error| panic!("{description}: {error}"));
        Self::of(element.downcast().unwrap_or_else(|element| {
            let pipeline = gst::Pipeline::new();
            pipeline.add(&element).unwrap();
            pipeline
        }))
    }

    pub fn of(pipeline: gst::Pipeline) -> Self {
        let messages = Arc::<Mutex<Vec<_>>>::default();
        let kept = messages.clone();
        pipeline.bus().unwrap().set_sync_handler(move |_, message| {
            // An application's duty, which gst-launch-1.0 also does.
            if let gst::MessageView::Latency(_) = message.view() {
                recalculate_latency(message);
            }
            kept.lock().unwrap().push(message.clone());
            gst::BusSyncReply::Drop
        });
        Self { pipeline, messages }
    }

    pub fn start(description: &str) -> Self {
        let run = Self::new(description);
        run.play();
        run
    }

    /// Runs a pipeline to its EOS.
    #[track_caller]
    pub fn to_end(description: &str) -> Self {
        let run = Self::start(description);
        run.wait_eos();
        run
    }

    /// A failure shows as an error message, for `wait_error` or any other wait to find.
    pub fn play(&self) {
        let _ = self.pipeline.set_state(gst::State::Playing);
    }

    pub fn stop(&self) {
        self.pipeline.set_state(gst::State::Null).unwrap();
    }

    #[track_caller]
    pub fn element(&self, name: &str) -> gst::Element {
        self.pipeline.by_name(name).expect(name)
    }

    /// Keeps what passes the `sink` pad of the named element from now on.
    pub fn record(&self, name: &str) -> Recording {
        Recording::of(&self.element(name).static_pad("sink").unwrap())
    }

    pub fn messages(&self) -> Vec<gst::Message> {
        self.messages.lock().unwrap().clone()
    }

    /// For a long run, whose messages would add up. An error or EOS is kept.
    pub fn forget_messages(&self) {
        let kept = [gst::MessageType::Error, gst::MessageType::Eos];
        self.messages
            .lock()
            .unwrap()
            .retain(|message| kept.contains(&message.type_()));
    }

    /// For a pipeline that is used again.
    pub fn forget_all(&self) {
        self.messages.lock().unwrap().clear();
    }

    /// The element messages of this name so far.
    pub fn structures(&self, name: &str) -> Vec<gst::Structure> {
        self.collect(|view| match view {
            gst::MessageView::Element(message) => {
                Some(message.structure().filter(|s| s.has_name(name))?.to_owned())
            }
            _ => None,
        })
    }

    /// Each one's text, followed by its debug text.
    pub fn warnings(&self) -> Vec<String> {
        self.collect(|view| match view {
            gst::MessageView::Warning(warning) => Some(describe(&warning.error(), warning.debug())),
            _ => None,
        })
    }

    /// Each one's text, followed by its debug text.
    pub fn errors(&self) -> Vec<String> {
        self.collect(|view| match view {
            gst::MessageView::Error(error) => Some(describe(&error.error(), error.debug())),
            _ => None,
        })
    }

    pub fn is_eos(&self) -> bool {
        let is_eos = |message: &gst::Message| message.type_() == gst::MessageType::Eos;
        self.messages.lock().unwrap().iter().any(is_eos)
    }

    /// Fails at once if the pipeline posts an error.
    #[track_caller]
    pub fn wait_until(&self, what: &str, mut holds: impl FnMut() -> bool) {
        let errors = wait_for(what, || {
            let (held, errors) = (holds(), self.errors());
            (held || !errors.is_empty()).then_some(errors)
        });
        assert!(errors.is_empty(), "while waiting for {what}: {errors:#?}");
    }

    #[track_caller]
    pub fn wait_eos(&self) {
        self.wait_until("EOS", || self.is_eos());
    }

    /// Waits for at least `count` element messages of this name, and gives all so far.
    #[track_caller]
    pub fn wait_structures(&self, name: &str, count: usize) -> Vec<gst::Structure> {
        self.wait_until(name, || self.structures(name).len() >= count);
        self.structures(name)
    }

    /// The first error. Fails if EOS comes instead.
    #[track_caller]
    pub fn wait_error(&self) -> String {
        let first = wait_for("an error", || {
            let (ended, first) = (self.is_eos(), self.errors().into_iter().next());
            (ended || first.is_some()).then_some(first)
        });
        first.expect("the pipeline ended without an error")
    }

    fn collect<T>(&self, pick: impl Fn(gst::MessageView) -> Option<T>) -> Vec<T> {
        let messages = self.messages.lock().unwrap();
        messages
            .iter()
            .filter_map(|message| pick(message.view()))
            .collect()
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        let _ = self.pipeline.set_state(gst::State::Null);
        // The kept messages refer to the pipeline, which would never be freed.
        self.pipeline.bus().unwrap().unset_sync_handler();
    }
}

fn recalculate_latency(message: &gst::Message) {
    let top = std::iter::successors(message.src().cloned(), |object| object.parent()).last();
    if let Some(pipeline) = top.and_downcast::<gst::Pipeline>() {
        pipeline.call_async(|pipeline| drop(pipeline.recalculate_latency()));
    }
}

fn describe(error: &glib::Error, debug: Option<glib::GString>) -> String {
    format!("{error}\n{}", debug.unwrap_or_default())
}

#[derive(Clone, Debug)]
pub enum Item {
    Buffer(gst::Buffer),
    Event(gst::Event),
}

/// The buffers and downstream events that passed a pad, in order.
#[derive(Clone, Default)]
pub struct Recording(Arc<Mutex<Vec<Item>>>);

impl Recording {
    pub fn of(pad: &gst::Pad) -> Self {
        let recording = Self::default();
        let items = recording.0.clone();
        let types = gst::PadProbeType::DATA_DOWNSTREAM | gst::PadProbeType::EVENT_FLUSH;
        pad.add_probe(types, move |_, info| {
            let mut items = items.lock().unwrap();
            // A deep copy gives a pooled buffer back to its pool.
            let copy = |buffer: &gst::BufferRef| Item::Buffer(buffer.copy_deep().unwrap());
            match &info.data {
                Some(gst::PadProbeData::Buffer(buffer)) => items.push(copy(buffer)),
                Some(gst::PadProbeData::BufferList(list)) => items.extend(list.iter().map(copy)),
                Some(gst::PadProbeData::Event(event)) => items.push(Item::Event(event.clone())),
                _ => {}
            }
            gst::PadProbeReturn::Ok
        });
        recording
    }

    pub fn items(&self) -> Vec<Item> {
        self.0.lock().unwrap().clone()
    }

    pub fn buffers(&self) -> Vec<gst::Buffer> {
        let buffer = |item| match item {
            Item::Buffer(buffer) => Some(buffer),
            Item::Event(_) => None,
        };
        self.items().into_iter().filter_map(buffer).collect()
    }

    pub fn payloads(&self) -> Vec<Vec<u8>> {
        let bytes = |buffer: &gst::Buffer| buffer.map_readable().unwrap().to_vec();
        self.buffers().iter().map(bytes).collect()
    }

    pub fn events(&self, kind: gst::EventType) -> Vec<gst::Event> {
        let event = |item| match item {
            Item::Event(event) if event.type_() == kind => Some(event),
            _ => None,
        };
        self.items().into_iter().filter_map(event).collect()
    }

    pub fn caps(&self) -> Vec<gst::Caps> {
        let caps = |event: &gst::Event| match event.view() {
            gst::EventView::Caps(caps) => Some(caps.caps_owned()),
            _ => None,
        };
        self.events(gst::EventType::Caps)
            .iter()
            .filter_map(caps)
            .collect()
    }

    /// Each buffer's PTS as running time in nanoseconds, which is negative before the segment.
    pub fn running_times(&self) -> Vec<i64> {
        let mut segment = gst::FormattedSegment::<gst::ClockTime>::new();
        let mut times = Vec::new();
        for item in self.items() {
            match item {
                Item::Event(event) => {
                    if let gst::EventView::Segment(event) = event.view() {
                        segment = event.segment().clone().downcast().unwrap();
                    }
                }
                Item::Buffer(buffer) => {
                    let time = segment.to_running_time_full(buffer.pts()).unwrap();
                    times.push(time.abs().nseconds() as i64 * i64::from(time.signum()));
                }
            }
        }
        times
    }
}

/// All that comes out of `front`, which must end.
#[track_caller]
pub fn record(front: &str) -> Recording {
    let run = Run::new(&format!("{front} ! fakesink name=out"));
    let recording = run.record("out");
    run.play();
    run.wait_eos();
    recording
}
