//! Builds both elements into an application: it sends a short live stream with an event in it,
//! and receives it again.
//!
//!     cargo run --example embed -- 127.0.0.1:8080 out/live.mpd

use std::error::Error;
use std::path::Path;

use gst::prelude::*;
use gstlivedash::{ServerEvent, TimedEvent};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [address, location] = arguments.as_slice() else {
        return Err("usage: embed HOST:PORT MPD-PATH".into());
    };
    gst::init()?;
    gstlivedash::plugin_register_static()?;

    let sink = gst::ElementFactory::make("livedashsink")
        .property("location", location)
        .property("listen", address)
        .property("segment-duration", gst::ClockTime::from_mseconds(500))
        .property("end-after", gst::ClockTime::from_seconds(4))
        .build()?;
    let camera = "videotestsrc is-live=true ! video/x-raw,format=I420,width=320,height=180 ! x264enc tune=zerolatency speed-preset=ultrafast";
    let camera = gst::parse::bin_from_description(camera, true)?;
    let sender = gst::Pipeline::new();
    sender.add_many([camera.upcast_ref(), &sink])?;
    camera.link_pads(None, &sink, Some("video_%u"))?;
    sender.set_state(gst::State::Playing)?;

    let mut goal = TimedEvent::new("urn:example:score", "1:0");
    goal.running_time = Some(gst::ClockTime::from_seconds(3));
    goal.insert_into(&sink);

    let name = Path::new(location)
        .file_name()
        .unwrap_or_default()
        .display();
    let player = format!("livedashsrc location=http://{address}/{name} ! avdec_h264 ! fakesink");
    let receiver = gst::parse::launch(&player)?;
    receiver.set_state(gst::State::Playing)?;

    let outcome = run(&receiver).and_then(|()| run(sender.upcast_ref()));
    receiver.set_state(gst::State::Null)?;
    sender.set_state(gst::State::Null)?;
    outcome
}

/// Prints a pipeline's events until it ends.
fn run(pipeline: &gst::Element) -> Result<(), Box<dyn Error>> {
    for message in pipeline.bus().ok_or("no bus")?.iter_timed(None) {
        match message.view() {
            gst::MessageView::Eos(_) => break,
            gst::MessageView::Error(error) => return Err(error.error().into()),
            _ => {}
        }
        if let Some(event) = message.structure().and_then(TimedEvent::from_structure) {
            println!(
                "{}: {}",
                event.scheme_id_uri,
                String::from_utf8_lossy(&event.data)
            );
        }
        if let Some(event) = message.structure().and_then(ServerEvent::from_structure)
            && event.id == ServerEvent::PRESENTATION_END
        {
            println!("the end is announced");
        }
    }
    Ok(())
}
