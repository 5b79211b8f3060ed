#!/usr/bin/env python3
"""Streams a test pattern, sends an event after the first segment, and ends 3 seconds later.

It needs PyGObject and the installed plugin:

    python3 examples/end_and_event.py out/live.mpd
"""

import sys

import gi

gi.require_version("Gst", "1.0")
from gi.repository import GLib, Gst

PIPELINE = (
    "videotestsrc is-live=true ! video/x-raw,format=I420,width=320,height=180"
    " ! x264enc tune=zerolatency speed-preset=ultrafast"
    " ! livedashsink name=sink segment-duration=1000000000"
)


def announce(sink: Gst.Element) -> None:
    event = Gst.Structure.new_empty("livedash-event")
    event.set_value("scheme-id-uri", "urn:example:score")
    event.set_value("data", GLib.Bytes(b"2:1"))
    sink.emit("insert-event", event)
    sink.emit("schedule-end", 3 * Gst.SECOND, GLib.Bytes(b"final whistle"))


def main(location: str) -> str | None:
    Gst.init([])
    pipeline = Gst.parse_launch(PIPELINE)
    sink = pipeline.get_by_name("sink")
    sink.set_property("location", location)
    pipeline.set_state(Gst.State.PLAYING)
    announced = False
    try:
        while True:
            message = pipeline.get_bus().timed_pop(Gst.CLOCK_TIME_NONE)
            if message.type == Gst.MessageType.EOS:
                return None
            if message.type == Gst.MessageType.ERROR:
                return str(message.parse_error().gerror.message)
            if message.has_name("livedash-segment") and not announced:
                announce(sink)
                announced = True
    finally:
        pipeline.set_state(Gst.State.NULL)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
