#!/usr/bin/env bash
# Broadcasts the MP4 given as the argument to two receivers, which record into 1/ and 2/.
# It must run in a network namespace of its own, which becomes the sender's.
set -euo pipefail

if [[ $(ip -oneline address show up | wc -l) -ne 0 ]]; then
    echo "this is not an empty network namespace" >&2
    exit 1
fi
ip link add name hub type bridge mcast_snooping 0
ip address add 192.0.2.100/24 dev hub
ip link set hub up

receive() {
    local number=$1
    until ip link show "eth$number" >/dev/null 2>&1; do sleep 0.05; done
    ip address add "192.0.2.$number/24" dev "eth$number"
    ip link set "eth$number" up
    until [[ -e out/service.multipart ]]; do sleep 0.05; done
    # Alone in its folder, the announcement leads to nothing but the broadcast.
    mkdir "$number"
    cp out/service.multipart "$number"
    gst-launch-1.0 -m livedashsrc name=src location="$number/service.multipart" output=fragments \
        broadcast-interface="eth$number" src.video_0 ! filesink location="$number/video.mp4" >"$number/log"
}
export -f receive

receivers=()
for number in 1 2; do
    unshare --net bash -ec "receive $number" &
    receivers+=($!)
    while [[ $(readlink "/proc/$!/ns/net") == "$(readlink /proc/self/ns/net)" ]]; do sleep 0.05; done
    ip link add name "port$number" type veth peer name "eth$number" netns $!
    ip link set "port$number" master hub up
done

gst-launch-1.0 -q filesrc location="$1" ! qtdemux ! queue ! sink.video_0 \
    livedashsink name=sink location=out/live.mpd segment-duration=1000000000 \
    broadcast-address=233.252.0.1:5000 broadcast-interface=hub video_0::delivery=broadcast
for receiver in "${receivers[@]}"; do
    wait "$receiver"
done
