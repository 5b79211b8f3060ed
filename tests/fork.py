#!/usr/bin/python3
"""Asks a sink's origin for the time, then one that a forked child starts, then the first again.

fork.py FOLDER
"""

import os
import sys
from http.client import HTTPConnection

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst


def start(folder: str) -> Gst.Element:
    sink = Gst.parse_launch(f"livedashsink location={folder}/live.mpd listen=127.0.0.1:0")
    sink.set_state(Gst.State.PAUSED)
    return sink


def ask(who: str, sink: Gst.Element) -> None:
    origin = HTTPConnection(sink.props.stats.get_string("listen-address"), timeout=30)
    origin.request("GET", "/time")
    print(who, origin.getresponse().status, flush=True)


def main(folder: str) -> None:
    Gst.init(None)
    sink = start(f"{folder}/parent")
    ask("parent", sink)
    if os.fork() == 0:
        ask("child", start(f"{folder}/child"))
        os._exit(0)
    os.wait()
    ask("parent", sink)
    sink.set_state(Gst.State.NULL)


if __name__ == "__main__":
    main(sys.argv[1])
