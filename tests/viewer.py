#!/usr/bin/python3
"""Plays a URI to its end in playbin3, and writes the pictures to standard output as YUV4MPEG2.

    viewer.py URI

Like any player, it pauses while the pipeline is buffering.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst

VIDEO = (
    "videoconvert ! videoscale ! video/x-raw,format=I420,width=64,height=36"
    " ! y4menc ! fdsink sync=true"
)


def set_up(_playbin: Gst.Element, element: Gst.Element) -> None:
    # Version 1.22.0 would otherwise wait for 30 s of media, and never be at the live edge.
    if element.get_name().startswith(("dashdemux2", "hlsdemux2")):
        element.set_property("low-watermark-time", 2 * Gst.SECOND)


def main(uri: str) -> None:
    Gst.init(None)
    playbin = Gst.ElementFactory.make("playbin3")
    playbin.set_property("uri", uri)
    playbin.set_property("video-sink", Gst.parse_bin_from_description(VIDEO, True))
    playbin.set_property("audio-sink", Gst.parse_launch("fakesink sync=true"))
    playbin.connect("element-setup", set_up)
    playbin.set_state(Gst.State.PLAYING)
    kinds = Gst.MessageType.EOS | Gst.MessageType.ERROR | Gst.MessageType.BUFFERING
    while message := playbin.get_bus().timed_pop_filtered(Gst.CLOCK_TIME_NONE, kinds):
        if message.type == Gst.MessageType.ERROR:
            sys.exit(str(message.parse_error()))
        if message.type == Gst.MessageType.EOS:
            break
        is_full = message.parse_buffering() == 100
        playbin.set_state(Gst.State.PLAYING if is_full else Gst.State.PAUSED)
    playbin.set_state(Gst.State.NULL)


if __name__ == "__main__":
    main(*sys.argv[1:])
