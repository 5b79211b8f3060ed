#!/usr/bin/python3
"""An RTSP camera on loopback, made of GStreamer's RTSP server, that shows one MPEG-TS file.

    camera.py PORT FILE aac|pcma

It serves rtsp://127.0.0.1:PORT/stream, and prints a line when it listens.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtspServer

SOUND = {
    "aac": "rtpmp4gpay name=pay1 pt=97",
    "pcma": "avdec_aac ! audioconvert ! audioresample ! alawenc"
    " ! audio/x-alaw,rate=8000,channels=1 ! rtppcmapay name=pay1",
}


def main(port: str, file: str, sound: str) -> None:
    Gst.init(None)
    factory = GstRtspServer.RTSPMediaFactory()
    factory.set_launch(
        f"( filesrc location={file} ! tsdemux name=d"
        " d. ! h264parse ! queue ! rtph264pay name=pay0 pt=96 config-interval=-1"
        f" d. ! aacparse ! queue ! {SOUND[sound]} )"
    )
    server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
    server.get_mount_points().add_factory("/stream", factory)
    server.attach(None)
    print("listening", flush=True)
    GLib.MainLoop().run()


if __name__ == "__main__":
    main(*sys.argv[1:])
