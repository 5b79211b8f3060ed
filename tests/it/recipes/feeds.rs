//! The recipes for live feeds, fed by FFmpeg and by GStreamer's RTSP server.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::{Desk, finished_mpd, stored_packets, succeeds};
use crate::support::browser::{Browser, PLAYERS, Play};
use crate::support::media::{ffmpeg, frame_hashes, made_by_ffmpeg, packet_hashes};
use crate::support::nginx::rtmp_server;
use crate::support::process::{Process, gst_launch, with_plugin};
use crate::support::{published, repository};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Link {
    Udp,
    Srt,
    Rtsp,
    Rtmp,
}

/// MPEG-TS with H.264 at a constant 8 Mbit/s with B-frames, and AAC. It lasts for up to 20 s or
/// for a multiple of that, after which the pictures repeat. The sound starts 3 ms after the first
/// picture. Servers leave out what comes before that, and an RTSP server starts both tracks at zero
/// and opens a hole for any later start with its first sender report.
fn programme(seconds: u32) -> PathBuf {
    let video = made_by_ffmpeg(
        "video.mp4",
        &format!(
            "-f lavfi -i testsrc2=size=320x180:rate=25,noise=alls=30:allf=t -t {} -c:v libx264 \
             -preset superfast -bf 2 -g 50 -sc_threshold 0 -pix_fmt yuv420p -b:v 8M -maxrate 8M \
             -bufsize 4M -x264-params nal-hrd=vbr:filler=1",
            seconds.min(20)
        ),
    );
    let arguments = format!(
        "-stream_loop {} -i {} -itsoffset 0.024 -f lavfi -i anoisesrc=r=48000:a=0.2:seed=1:d={seconds} -c:v copy \
         -c:a aac -aac_coder fast -b:a 128k",
        seconds.div_ceil(20) - 1,
        video.display()
    );
    made_by_ffmpeg("programme.ts", &arguments)
}

/// The hashes of a file's AAC frames, without their ADTS headers.
fn sound_of(file: &Path) -> Vec<String> {
    packet_hashes(file, "a:0 -bsf:a aac_adtstoasc")
}

/// The hashes of a file's pictures. Minutes of them are compared by their coded slices, since
/// decoding would take about as long as sending.
fn pictures_of(file: &Path, seconds: u32) -> Vec<String> {
    match seconds < 60 {
        true => frame_hashes(file, "v:0"),
        false => packet_hashes(file, "v:0 -bsf:v filter_units=pass_types=1-5"),
    }
}

fn camera(desk: &Desk, file: &Path, sound: &str) -> Process {
    let port = desk.localise("127.0.0.1:8554").replace("127.0.0.1:", "");
    let mut command = with_plugin("/usr/bin/python3");
    command
        .arg(repository().join("tests/camera.py"))
        .arg(port)
        .arg(file)
        .arg(sound);
    let mut camera = Process::spawn(&mut command);
    camera.wait_until("it listens", |it| it.stdout().contains("listening"));
    camera
}

/// What `livedashsrc` delivered, and what the sink said.
struct Received {
    pictures: Vec<String>,
    sound: Vec<String>,
    said: String,
}

/// Sends `file` in real time through a recipe and on to a viewer who is there from the start.
fn transmit(link: Link, file: &Path, seconds: u32) -> Received {
    let desk = Desk::new();
    let send = |rest: &str| {
        let arguments = format!("-re -i {} {rest}", file.display());
        Process::spawn(&mut ffmpeg(&desk.localise(&arguments)))
    };
    let (heading, folder, mut server) = match link {
        Link::Udp => ("TS over UDP", "udp", None),
        Link::Srt => ("SRT in", "srt", None),
        Link::Rtsp => ("RTSP camera", "rtsp", Some(camera(&desk, file, "aac"))),
        Link::Rtmp => (
            "RTMP",
            "rtmp",
            Some(rtmp_server(
                &desk.path(""),
                &desk.localise("127.0.0.1:1935"),
            )),
        ),
    };
    // Left to itself, `rtspsrc` stretches each track's timestamps by how late its packets are read.
    // This passes on the camera's own.
    let mode = "protocols=tcp buffer-mode=none";
    let mut sink = desk.start_edited(heading, 0, |it| it.replace("protocols=tcp", mode));
    sink.wait_until("it plays", |it| it.stdout().contains("PLAYING"));
    let viewer = Process::spawn(
        gst_launch(&desk.localise(
            "livedashsrc name=s location=http://127.0.0.1:8080/live.mpd presentation-delay=60000000000 timeout=60 \
             s.video_0 ! queue ! h264parse ! video/x-h264,stream-format=byte-stream ! filesink async=false location=video.h264 \
             s.audio_0 ! queue ! aacparse ! audio/mpeg,stream-format=adts ! filesink async=false location=audio.aac",
        ))
        .current_dir(&desk.folder),
    );
    if let Some(server) = server.as_mut().filter(|_| link == Link::Rtmp) {
        server.wait_until("the sink has asked for the stream", |it| {
            it.stderr().contains("play: name=")
        });
    }
    let mut sender = match link {
        Link::Udp => Some(send("-c copy -f mpegts udp://127.0.0.1:5004?pkt_size=1316")),
        // FFmpeg 7.1 hangs up without sending its last packets. So those belong to a further track,
        // which the recipe does not take, and the muxer keeps no sound back until then.
        Link::Srt => Some(send(&format!(
            "-re -f lavfi -i anullsrc=d={seconds}.8 -map 0 -map 1 -c copy -c:a:1 mp2 -f mpegts \
             -pes_payload_size 0 -max_interleave_delta 200000 srt://127.0.0.1:7001"
        ))),
        Link::Rtmp => Some(send("-c copy -f flv rtmp://127.0.0.1:1935/live/stream")),
        Link::Rtsp => None,
    };
    // Each wait has a limit, so a long stream is waited for piece by piece.
    for part in 1..=seconds.saturating_sub(1) / 30 {
        let piece = format!("-{}.m4s", part * 15);
        let stored = || {
            crate::support::files_in(&desk.path(folder))
                .iter()
                .any(|it| it.ends_with(&piece))
        };
        sink.wait_until("the stream goes on", |_| stored());
    }
    if link == Link::Udp {
        assert!(sender.as_mut().unwrap().wait().success());
        sink.wait_until_read(desk.localise("127.0.0.1:5004")[10..].parse().unwrap());
        sink.interrupt();
    }
    let said = succeeds(sink);
    succeeds(viewer);
    let mpd = finished_mpd(&desk.path(&format!("{folder}/live.mpd")));
    assert_eq!(mpd.matches("<Period").count(), 1, "{said}");
    Received {
        pictures: pictures_of(&desk.path("video.h264"), seconds),
        sound: sound_of(&desk.path("audio.aac")),
        said,
    }
}

/// Every frame comes out, once and in order. Beside them there may only be the filler that a busy
/// machine causes: pictures that have been shown before, and one frame of silence.
#[track_caller]
fn assert_arrives_whole(link: Link) {
    let file = programme(8);
    let Received {
        mut pictures,
        mut sound,
        said,
    } = transmit(link, &file, 8);
    let (mut shown, mut sent) = (frame_hashes(&file, "v:0"), sound_of(&file));
    let mut seen = HashSet::new();
    pictures.retain(|hash| seen.insert(hash.clone()));
    let filler = HashSet::<String>::from_iter(sound.extract_if(.., |hash| !sent.contains(hash)));
    // `rtmp2src` may drop the message that it holds when the server says that the stream is over.
    if link == Link::Rtmp {
        let (all_pictures, all_sound) = (shown.len(), sent.len());
        shown.truncate(all_pictures - 3);
        pictures.truncate(shown.len());
        sent.truncate(all_sound - 1);
        sound.truncate(sent.len());
    }
    assert!(pictures == shown, "{} pictures\n{said}", pictures.len());
    let lacking = Vec::from_iter((0..sent.len()).filter(|&index| !sound.contains(&sent[index])));
    assert!(
        sound == sent && filler.len() <= 1,
        "{lacking:?} of {} are lacking\n{said}",
        sent.len()
    );
}

#[test]
fn a_transport_stream_arrives_whole_by_udp() {
    assert_arrives_whole(Link::Udp);
}

#[test]
fn a_transport_stream_arrives_whole_by_srt() {
    assert_arrives_whole(Link::Srt);
}

#[test]
fn a_camera_arrives_whole_by_rtsp() {
    assert_arrives_whole(Link::Rtsp);
}

#[test]
fn flv_arrives_whole_by_rtmp() {
    assert_arrives_whole(Link::Rtmp);
}

#[test]
#[ignore = "takes 10 minutes; scripts/feeds runs it"]
fn long_feeds_arrive_with_every_frame_equal() {
    let minutes = std::env::var("LIVEDASH_FEED_MINUTES").map_or(10, |it| it.parse().unwrap());
    let (file, seconds) = (&programme(minutes * 60), minutes * 60);
    let (pictures, sound) = (pictures_of(file, seconds), sound_of(file));
    assert_eq!(pictures.len(), seconds as usize * 25);
    let all = std::thread::scope(|scope| {
        let links = [Link::Udp, Link::Srt, Link::Rtsp];
        links
            .map(|link| scope.spawn(move || (link, transmit(link, file, seconds))))
            .map(|it| it.join().unwrap())
    });
    for (link, got) in &all {
        let warnings = Vec::from_iter(got.said.lines().filter(|it| it.starts_with("WARNING")));
        println!(
            "{link:?}: {} of {} pictures, {} of {} audio frames; {warnings:#?}",
            got.pictures.len(),
            pictures.len(),
            got.sound.len(),
            sound.len()
        );
    }
    for (link, got) in all {
        assert!(
            got.pictures == pictures && got.sound == sound,
            "{link:?} differs"
        );
    }
}

#[test]
fn a_camera_with_g711_gets_its_sound_converted() {
    let (desk, input) = (Desk::new(), programme(4));
    let _camera = camera(&desk, &input, "pcma");
    succeeds(desk.start("RTSP camera", 1));
    assert!(finished_mpd(&desk.path("rtsp/live.mpd")).contains("mp4a.40.2"));
    assert!(stored_packets(&desk.path("rtsp"), "audio_0").len() >= 4 * 48_000 / 1024 - 2);
    assert!(stored_packets(&desk.path("rtsp"), "video_0").len() >= 100);
}

#[test]
fn rtp_with_opus_that_pauses_plays_on_at_the_live_edge_in_browsers() {
    let (mut browser, desk) = (Browser::launch_for(&PLAYERS), Desk::new());
    let mut sink = desk.start("RTP with Opus", 0);
    sink.wait_until("it plays", |it| it.stdout().contains("PLAYING"));
    // A tick every three seconds, and no packets in between.
    let _sender = Process::spawn(&mut gst_launch(&desk.localise(
        "videotestsrc is-live=true pattern=ball ! video/x-raw,format=I420,width=160,height=90 \
         ! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=60 \
         ! rtph264pay config-interval=-1 ! udpsink clients=127.0.0.1:5004 \
         audiotestsrc is-live=true wave=ticks tick-interval=3000000000 sine-periods-per-tick=100 \
         ! opusenc dtx=true audio-type=voice bitrate-type=vbr ! rtpopuspay dtx=true ! udpsink clients=127.0.0.1:5006",
    )));
    sink.wait_until("three segments", |_| {
        crate::support::files_in(&desk.path("rtp/video_0")).len() > 3
    });
    let url = desk.localise("http://127.0.0.1:8080/live.mpd");
    let plays = PLAYERS.map(|player| Play {
        seconds: Some(8.0),
        ..Play::new(player, &url)
    });
    for playback in browser.play_all(&plays) {
        assert!(
            !playback.timed_out && playback.errors.is_empty(),
            "{playback:?}"
        );
        assert!(
            playback.frames >= 200 && playback.audio_bytes > 0,
            "{playback:?}"
        );
    }
    sink.interrupt();
    assert!(succeeds(sink).contains("filled with silence"));
    let presentation = published::in_folder(&desk.path("rtp")).unwrap();
    let lasts = presentation
        .mpd()
        .media_presentation_duration
        .unwrap()
        .millis() as usize;
    assert_eq!(presentation.mpd().periods.len(), 1);
    assert!(stored_packets(&desk.path("rtp"), "audio_0").len() * 20 > lasts - 1000);
}
