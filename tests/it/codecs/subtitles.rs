use super::*;

/// The start in milliseconds and the text of each buffer.
fn cues(recording: &Recording) -> Vec<(i64, String)> {
    let texts = recording
        .payloads()
        .into_iter()
        .map(|text| String::from_utf8(text).unwrap().replace('\0', ""));
    recording
        .running_times()
        .into_iter()
        .map(|time| time / 1_000_000)
        .zip(texts)
        .collect()
}

#[test]
fn subtitles_of_each_kind_reach_gstreamers_parsers_and_both_browser_players() {
    let folder = tempfile::tempdir().unwrap();
    let inputs = [
        (
            "1\n00:00:00,500 --> 00:00:01,500\nTom & Jerry\n\n",
            "subparse",
            "subparse",
            "Tom &amp; Jerry",
        ),
        (
            "WEBVTT\n\n00:00.500 --> 00:01.500\nTom and Jerry\n\n",
            "application/x-subtitle-vtt",
            "subparse",
            "Tom and Jerry",
        ),
        (
            "<tt xmlns='http://www.w3.org/ns/ttml' xml:lang='en'><body><div><p begin='0.5s' dur='1s'>Tom &amp; Jerry</p></div></body></tt>",
            "application/ttml+xml",
            "ttmlparse",
            "Tom & Jerry",
        ),
    ];
    let video = demuxed(
        &made_by_ffmpeg("in.mp4", &format!("{PICTURE} -c:v libx264")),
        "queue ! sink.video_0",
    );
    let mut streams = Vec::new();
    for (content, front, parser, text) in inputs {
        let file = folder.path().join("subtitles");
        fs::write(&file, content).unwrap();
        let packaged = package(
            "subtitle",
            &format!("{video} filesrc location={} ! {front}", file.display()),
        );
        let played = packaged.played(&format!(
            "video/x-h264 ! fakesink livedashsrc name=text location={} text.subtitle_0 ! {parser}",
            packaged.mpd.display()
        ));
        let mut shown = cues(&played);
        shown.retain(|(_, text)| !text.is_empty());
        assert_eq!(shown, [(500, text.into()), (1000, text.into())], "{front}");
        streams.push((for_browsers(packaged.mpd.parent().unwrap()), packaged));
    }
    let plays = streams.iter().flat_map(|(server, _)| {
        [Player::DashJs, Player::Shaka].map(|player| Play::new(player, &server.url("out.mpd")))
    });
    for playback in Browser::launch().play_all(&Vec::from_iter(plays)) {
        assert!(
            playback.errors.is_empty() && playback.cues.iter().any(|cue| cue.contains("Jerry")),
            "{playback:?}"
        );
    }
}
