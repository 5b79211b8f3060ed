//! Runs many channels in one process. Each has a pipeline of its own, so one that fails leaves the
//! others running. Any web server can publish the folder.
//!
//!     cargo run --example channels -- FOLDER COUNT [SECONDS]

use std::error::Error;
use std::path::Path;
use std::sync::mpsc;

use gst::prelude::*;

/// In a real server this is a camera, SRT or a file, followed by a parser.
const INPUT: &str = "videotestsrc is-live=true pattern=ball ! video/x-raw,format=I420,width=160,height=90,framerate=10/1 ! x264enc tune=zerolatency speed-preset=ultrafast threads=1";

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [folder, count, rest @ ..] = arguments.as_slice() else {
        return Err("usage: channels FOLDER COUNT [SECONDS]".into());
    };
    let seconds = rest.first().map_or(Ok(0), |text| text.parse())?;
    gst::init()?;
    gstlivedash::plugin_register_static()?;

    let (ended, endings) = mpsc::channel();
    let mut channels = Vec::new();
    for number in 0..count.parse()? {
        let pipeline = channel(
            &Path::new(folder).join(format!("{number}/live.mpd")),
            seconds,
        )?;
        let ended = ended.clone();
        pipeline
            .bus()
            .ok_or("no bus")?
            .set_sync_handler(move |_, message| {
                match message.view() {
                    gst::MessageView::Eos(_) => drop(ended.send((number, Ok(())))),
                    gst::MessageView::Error(error) => {
                        drop(ended.send((number, Err(error.error()))))
                    }
                    _ => {}
                }
                gst::BusSyncReply::Drop
            });
        // A failure to start also comes as an error message.
        pipeline.set_state(gst::State::Playing).ok();
        channels.push(Some(pipeline));
    }

    while channels.iter().any(Option::is_some) {
        let (number, outcome): (usize, _) = endings.recv()?;
        if let Some(pipeline) = channels[number].take() {
            pipeline.set_state(gst::State::Null)?;
            match outcome {
                Ok(()) => println!("channel {number} ended"),
                Err(error) => println!("channel {number} failed: {error}"),
            }
        }
    }
    Ok(())
}

/// With zero `seconds` it runs for ever.
fn channel(location: &Path, seconds: u64) -> Result<gst::Pipeline, Box<dyn Error>> {
    let input = gst::parse::bin_from_description(INPUT, true)?;
    let sink = gst::ElementFactory::make("livedashsink")
        .property("location", location.to_str())
        .property("end-after", gst::ClockTime::from_seconds(seconds))
        .build()?;
    let pipeline = gst::Pipeline::new();
    pipeline.add_many([input.upcast_ref(), &sink])?;
    input.link_pads(None, &sink, Some("video_%u"))?;
    Ok(pipeline)
}
