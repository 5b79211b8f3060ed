//! Plays a stream and shows its notifications over the video: an emergency at once and across the
//! picture, a medium one in a line at the bottom, and a low one only in a list, which Enter opens.
//!
//!     cargo run --example notifications -- URL [VIDEO-SINK]

use std::collections::BTreeMap;
use std::error::Error;
use std::time::{Duration, Instant};

use gst::prelude::*;
use gstlivedash::{Notification, Priority};

const SHOWN_FOR: Duration = Duration::from_secs(15);
const TOGGLE_LIST: &str = "toggle-list";

#[derive(Default)]
struct Inbox {
    /// By id, each with the time at which it came.
    notifications: BTreeMap<String, (Notification, Instant)>,
    list_is_open: bool,
}

impl Inbox {
    /// The markup for the overlays named `alert`, `line` and `list`.
    fn texts(&self) -> [(&'static str, String); 3] {
        let lines = |wanted: &dyn Fn(&Notification, &Instant) -> bool| {
            let chosen = self
                .notifications
                .values()
                .filter(|(it, since)| wanted(it, since));
            Vec::from_iter(chosen.map(|(it, _)| markup(it))).join("\n")
        };
        let fresh =
            |priority| lines(&|it, since| it.priority == priority && since.elapsed() < SHOWN_FOR);
        let list = match self.notifications.len() {
            0 => String::new(),
            _ if self.list_is_open => lines(&|_, _| true),
            count => format!("Messages: {count}"),
        };
        [
            ("alert", fresh(Priority::High)),
            ("line", fresh(Priority::Medium)),
            ("list", list),
        ]
    }
}

/// The sender's text is escaped, so it cannot style the overlay.
fn markup(notification: &Notification) -> String {
    let [title, description] = [&notification.title, &notification.description]
        .map(|text| glib::markup_escape_text(text.as_deref().unwrap_or_default()));
    format!("<b>{title}</b> {description}")
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let url = arguments
        .next()
        .ok_or("usage: notifications URL [VIDEO-SINK]")?;
    let video_sink = arguments.next().unwrap_or("autovideosink".into());
    gst::init()?;
    gstlivedash::plugin_register_static()?;

    let pipeline = gst::parse::launch(&format!(
        "livedashsrc name=source source.video_0 ! decodebin3 ! videoconvert \
         ! textoverlay name=list valignment=top halignment=right shaded-background=true \
         ! textoverlay name=line valignment=bottom shaded-background=true \
         ! textoverlay name=alert valignment=center shaded-background=true color=0xffff4040 font-desc=\"Sans 32\" \
         ! videoconvert ! {video_sink}"
    ))?;
    let pipeline = pipeline
        .downcast::<gst::Pipeline>()
        .or(Err("no pipeline"))?;
    pipeline
        .by_name("source")
        .ok_or("no source")?
        .set_property("location", url);
    let bus = pipeline.bus().ok_or("no bus")?;
    std::thread::spawn(move || {
        for _ in std::io::stdin().lines() {
            let toggle = gst::Structure::new_empty(TOGGLE_LIST);
            bus.post(gst::message::Application::new(toggle)).ok();
        }
    });
    pipeline.set_state(gst::State::Playing)?;
    let outcome = run(&pipeline);
    pipeline.set_state(gst::State::Null)?;
    outcome
}

fn run(pipeline: &gst::Pipeline) -> Result<(), Box<dyn Error>> {
    let bus = pipeline.bus().ok_or("no bus")?;
    let mut inbox = Inbox::default();
    let mut shown = inbox.texts();
    loop {
        if let Some(message) = bus.timed_pop(gst::ClockTime::SECOND) {
            match message.view() {
                gst::MessageView::Eos(_) => return Ok(()),
                gst::MessageView::Error(error) => return Err(error.error().into()),
                _ => inbox.list_is_open ^= message.has_name(TOGGLE_LIST),
            }
            let notification = message.structure().and_then(Notification::from_structure);
            if let Some(notification) = notification.filter(|it| it.for_user) {
                inbox
                    .notifications
                    .insert(notification.id.clone(), (notification, Instant::now()));
            }
        }
        let texts = inbox.texts();
        for (name, text) in texts.iter().filter(|text| !shown.contains(text)) {
            pipeline
                .by_name(name)
                .ok_or("no overlay")?
                .set_property("text", text);
            println!("{name}: {text:?}");
        }
        shown = texts;
    }
}
