"""Streams a file or a test pattern from livedashsink to livedashsrc, and tells what happens."""

import argparse
import json
import os
import signal
import socket
import sys
import tempfile
import time
import urllib.request
from datetime import datetime
from pathlib import Path

import gi

gi.require_version("Gst", "1.0")
from gi.repository import GLib, Gst

ENCODE_VIDEO = (
    "videoconvert ! videoscale ! video/x-raw,format=I420,width=[2,1920,2],height=[2,1920,2] "
    "! x264enc tune=zerolatency speed-preset=veryfast"
)
ENCODE_AUDIO = "audioconvert ! audioresample ! avenc_aac"
# What a file's streams go through on their way to the sink. Other formats are decoded first.
BRANCHES = {
    "video/x-h264": "h264parse",
    "video/x-h265": "h265parse",
    "audio/mpeg,mpegversion=4": "aacparse",
    "video/x-raw": ENCODE_VIDEO,
    "audio/x-raw": ENCODE_AUDIO,
}
SHOWN = ("livedash-server-event", "livedash-event", "livedash-notification", "livedash-clock")
# Fields that count nanoseconds: since 1970, and otherwise.
INSTANTS = ("publish-time", "availability-start-time", "prev-event-time", "next-event-time")
SPANS = ("position", "offset", "uncertainty", "running-time", "duration")


def free_port() -> int:
    """8080, unless it is taken."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", 8080))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def pattern_sender() -> Gst.Pipeline:
    return Gst.parse_launch(
        "livedashsink name=sink "
        "videotestsrc is-live=true pattern=ball ! video/x-raw,width=640,height=360,framerate=30/1 "
        f"! {ENCODE_VIDEO} ! queue ! sink.video_0 "
        f"audiotestsrc is-live=true wave=ticks volume=0.2 ! {ENCODE_AUDIO} ! queue ! sink.audio_0"
    )


def file_sender(path: Path) -> Gst.Pipeline:
    pipeline = Gst.parse_launch("uridecodebin name=file livedashsink name=sink")
    file, sink = pipeline.get_by_name("file"), pipeline.get_by_name("sink")
    file.set_property("uri", path.resolve().as_uri())
    file.set_property("caps", Gst.Caps.from_string(";".join(BRANCHES)))

    def link(_file: Gst.Element, pad: Gst.Pad) -> None:
        caps = pad.get_current_caps() or pad.query_caps(None)
        names = (name for name in BRANCHES if caps.can_intersect(Gst.Caps.from_string(name)))
        if not (name := next(names, None)):
            return
        branch = Gst.parse_bin_from_description(f"queue ! {BRANCHES[name]} ! queue", True)
        pipeline.add(branch)
        branch.get_static_pad("src").link(sink.request_pad_simple(name.split("/")[0] + "_%u"))
        branch.sync_state_with_parent()
        pad.link(branch.get_static_pad("sink"))

    file.connect("pad-added", link)
    return pipeline


def receiver(url: str) -> Gst.Element:
    player = Gst.ElementFactory.make("playbin3")
    player.set_property("uri", f"dash+{url}")
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        for name in ("video-sink", "audio-sink"):
            player.set_property(name, Gst.parse_launch("fakesink sync=true"))
    return player


class Demo:
    def __init__(self, sender: Gst.Pipeline, folder: str) -> None:
        self.loop = GLib.MainLoop()
        self.started = time.monotonic()
        self.failed = False
        self.ending = False
        self.segments = 0
        address = f"127.0.0.1:{free_port()}"
        self.origin = f"http://{address}/"
        self.sender = sender
        self.receiver = receiver(self.origin + "live.mpd")
        self.sink = sender.get_by_name("sink")
        self.sink.set_property("location", f"{folder}/live.mpd")
        self.sink.set_property("listen", address)

    def run(self) -> bool:
        print(f"Stream:      {self.origin}live.mpd\nStatus page: {self.origin}")
        print("Ctrl-C ends the stream.\n")
        GLib.unix_signal_add(GLib.PRIORITY_DEFAULT, signal.SIGINT, self.interrupt)
        for name, pipeline in (("sink", self.sender), ("source", self.receiver)):
            pipeline.get_bus().add_watch(GLib.PRIORITY_DEFAULT, self.on_message, name)
            if pipeline.set_state(Gst.State.PLAYING) == Gst.StateChangeReturn.FAILURE:
                break
        self.loop.run()
        if not self.failed:
            self.report()
        for pipeline in (self.receiver, self.sender):
            pipeline.set_state(Gst.State.NULL)
        return not self.failed

    def say(self, who: str, text: str) -> None:
        print(f"{time.monotonic() - self.started:5.1f} s  {who:6}  {text}", flush=True)

    def end(self) -> bool:
        if not self.ending:
            self.ending = True
            self.say("sink", "the input ends, unannounced")
            self.sender.send_event(Gst.Event.new_eos())
        return False

    def interrupt(self) -> bool:
        if self.ending:
            self.loop.quit()
        self.end()
        return True

    def on_message(self, _bus: Gst.Bus, message: Gst.Message, who: str) -> bool:
        structure = message.get_structure()
        if message.type == Gst.MessageType.ERROR and not self.failed:
            error = message.parse_error()[0]
            print(f"error from {message.src.get_name()}: {error.message}", file=sys.stderr)
            self.failed = True
            self.loop.quit()
        elif message.type == Gst.MessageType.WARNING:
            self.say(who, f"warning: {message.parse_warning()[0].message}")
        elif message.type == Gst.MessageType.LATENCY:
            (self.sender if who == "sink" else self.receiver).recalculate_latency()
        elif message.type == Gst.MessageType.EOS and who == "source":
            self.say(who, "played to the end")
            self.loop.quit()
        elif message.type == Gst.MessageType.ELEMENT and structure:
            if structure.get_name() in (*SHOWN, "livedash-mpd"):
                self.say(who, describe(structure))
            elif structure.get_name() == "livedash-segment" and who == "source":
                self.segments += 1
        return True

    def report(self) -> None:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self.origin + "stats.json") as response:
            delivery = json.load(response)["delivery"]
        print(f"\nThe source played {self.segments} segments. The origin answered:")
        for kind, count in delivery["requests_by_kind"].items():
            print(f"{count:7}  for {kind}")
        for status, count in delivery["requests_by_status"].items():
            print(f"{count:7}  with status {status}")


def describe(structure: Gst.Structure) -> str:
    words = [structure.get_name()]
    for name in (structure.nth_field_name(index) for index in range(structure.n_fields())):
        value = structure.get_value(name)
        if name in INSTANTS:
            value = datetime.fromtimestamp(value / Gst.SECOND).time().isoformat("milliseconds")
        elif name in SPANS:
            value = f"{value / Gst.SECOND:.3f}s"
        if isinstance(value, str | int):
            words.append(f"{name}={value}")
    return " ".join(words)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="any file that GStreamer can play")
    parser.add_argument(
        "--seconds", type=float, help="end after this long (default: 20, or the whole file)"
    )
    arguments = parser.parse_args()
    if arguments.file and not arguments.file.is_file():
        parser.error(f"{arguments.file} is not a file")

    Gst.init(None)
    with tempfile.TemporaryDirectory(prefix="livedash-demo-") as folder:
        demo = Demo(file_sender(arguments.file) if arguments.file else pattern_sender(), folder)
        if seconds := arguments.seconds or (None if arguments.file else 20):
            GLib.timeout_add(max(int(seconds * 1000), 0), demo.end)
        return 0 if demo.run() else 1


if __name__ == "__main__":
    sys.exit(main())
