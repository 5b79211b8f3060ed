use std::process::Command;

use super::*;
use crate::support::process::output;

const X265: &str = "-c:v libx265 -x265-params log-level=none:open-gop=0";
const AV1: &str = "-c:v libaom-av1 -cpu-used 8";

/// Checks FFmpeg's frames, and those that `decoder` makes of the source's output.
#[track_caller]
fn carry_video(name: &str, encoder: &str, parser: &str, decoder: &str, declared: &[&str]) {
    let file = made_by_ffmpeg(name, &format!("{PICTURE} {encoder}"));
    let refused = Vec::from_iter(
        encoder
            .contains("yuv444")
            .then_some("browsers and devices refuse"),
    );
    let packaged = package_with_warnings("video", &demuxed(&file, parser), &refused);
    packaged.declares(declared);
    let frames = frame_hashes(&file, "v:0");
    assert_eq!(frames.len(), 30);
    assert_eq!(frame_hashes(&packaged.mpd, "v:0"), frames);
    let (ours, direct) = (
        packaged.played(decoder),
        record(&demuxed(&file, &format!("{parser} ! {decoder}"))),
    );
    assert_eq!(
        ours.running_times(),
        Vec::from_iter((0..30).map(|frame| frame * 100_000_000))
    );
    assert!(
        ours.payloads() == direct.payloads(),
        "the source's pictures differ"
    );
}

#[test]
fn h264_is_carried_as_avc1_and_as_avc3() {
    carry_video(
        "in.mp4",
        "-c:v libx264",
        "identity",
        "avdec_h264",
        &["\"avc1.64000a\""],
    );
    carry_video(
        "in.mp4",
        "-c:v libx264",
        "h264parse ! video/x-h264,stream-format=avc3",
        "h264parse ! avdec_h264",
        &["\"avc3.64000a\""],
    );
}

#[test]
fn h265_is_carried_as_hvc1_and_as_hev1() {
    carry_video(
        "in.mp4",
        &format!("{X265} -tag:v hvc1"),
        "identity",
        "avdec_h265",
        &["\"hvc1.1.6.L30.90\""],
    );
    carry_video(
        "in.mp4",
        X265,
        "h265parse ! video/x-h265,stream-format=hev1",
        "avdec_h265",
        &["\"hev1.1.6.L30.90\""],
    );
}

#[test]
fn av1_is_carried_from_a_demuxer_and_from_a_parser() {
    carry_video("in.mp4", AV1, "identity", "av1dec", &["\"av01.0.00M.08\""]);
    carry_video(
        "in.mkv",
        &format!("{AV1} -pix_fmt yuv444p10le"),
        "av1parse ! video/x-av1,alignment=tu",
        "av1dec",
        &["\"av01.1.00M.10"],
    );
}

#[test]
fn vp9_is_carried_with_8_and_with_10_bits() {
    carry_video(
        "in.mkv",
        "-c:v libvpx-vp9",
        "identity",
        "vp9dec",
        &["\"vp09.00.10.08\""],
    );
    carry_video(
        "in.mkv",
        "-c:v libvpx-vp9 -pix_fmt yuv420p10le",
        "vp9parse",
        "vp9dec",
        &["\"vp09.02.10.10"],
    );
}

#[test]
fn pixel_shape_colour_and_hdr_metadata_reach_ffmpeg_the_mpd_and_the_sources_caps() {
    let fields = "pixel-aspect-ratio=4/3,colorimetry=bt2100-pq,content-light-level=(string)1000:400,\
        mastering-display-info=(string)35400:14600:8500:39850:6550:2300:15635:16450:10000000:50";
    let file = made_by_ffmpeg(
        "in.mkv",
        &format!("{PICTURE} -c:v libvpx-vp9 -pix_fmt yuv420p10le"),
    );
    let packaged = package(
        "video",
        &demuxed(&file, &format!("capssetter caps=\"video/x-vp9,{fields}\"")),
    );
    packaged.declares(&[
        "sar=\"4:3\"",
        "\"vp09.02.10.10.01.09.16.09.00\"",
        "cicp:TransferCharacteristics\" value=\"16\"",
    ]);

    let folder = packaged.mpd.with_file_name("video_0");
    let init = crate::support::files_in(&folder)
        .into_iter()
        .find(|name| name.starts_with("init"))
        .unwrap();
    let probed = output(
        Command::new("ffprobe")
            .arg("-show_streams")
            .arg(folder.join(init)),
    );
    for line in [
        "sample_aspect_ratio=4:3",
        "color_transfer=smpte2084",
        "red_x=35400/50000",
        "blue_y=2300/50000",
        "min_luminance=50/10000",
        "max_average=400",
    ] {
        assert!(
            probed.lines().any(|found| found == line),
            "no {line} in {probed}"
        );
    }
    let expected: gst::Caps = format!("video/x-vp9,{fields}").parse().unwrap();
    let caps = packaged.played("identity").caps();
    assert!(caps[0].is_subset(&expected), "{caps:?}");
}

#[test]
fn a_profile_that_browsers_refuse_gets_a_warning_with_the_remedy() {
    for (format, profile) in [
        ("Y444", "High 4:4:4"),
        ("Y42B", "High 4:2:2"),
        ("I420_10LE", "High 10"),
    ] {
        let front = format!("videotestsrc num-buffers=5 ! video/x-raw,format={format} ! x264enc");
        package_with_warnings(
            "video",
            &front,
            &[&format!("H.264 {profile}; put videoconvert")],
        );
    }
}

#[test]
fn real_streams_are_cut_at_their_entry_points_and_state_the_kind() {
    let picture =
        "-f lavfi -i testsrc2=size=96x64:rate=10 -t 6 -pix_fmt yuv420p -g 10 -sc_threshold 0";
    for (encoder, sap, advice) in [
        (
            "libx264 -x264-params open-gop=1:b-adapt=0:bframes=3",
            3,
            "open-gop=0",
        ),
        (
            "libx264 -x264-params intra-refresh=1:bframes=0",
            4,
            "intra-refresh=0",
        ),
        (
            "libx265 -x265-params log-level=none:open-gop=1:scenecut=0",
            3,
            "open-gop=0",
        ),
        (
            "libx265 -x265-params log-level=none:open-gop=0:radl=2:min-keyint=10:scenecut=0",
            2,
            "",
        ),
    ] {
        let file = made_by_ffmpeg("in.mp4", &format!("{picture} -c:v {encoder}"));
        let advice = Vec::from_iter(Some(advice).filter(|it| !it.is_empty()));
        let packaged = package_with_warnings("video", &demuxed(&file, "identity"), &advice);
        packaged.declares(&[&format!("startWithSAP=\"{sap}\"")]);
        assert_eq!(
            frame_hashes(&packaged.mpd, "v:0"),
            frame_hashes(&file, "v:0"),
            "{encoder}"
        );
        let segments = crate::support::files_in(&packaged.mpd.with_file_name("video_0"));
        assert_eq!(segments.len(), 1 + 6, "{encoder}");
    }
}

#[test]
fn rotation_reaches_ffmpeg_and_the_sources_tags() {
    let file = made_by_ffmpeg("in.mp4", &format!("{PICTURE} -c:v libx264"));
    for (tag, degrees) in [
        ("rotate-90", "-90"),
        ("rotate-270", "90"),
        ("flip-rotate-180", "0"),
    ] {
        let inject = format!("taginject tags=image-orientation={tag}");
        let packaged = package("video", &demuxed(&file, &inject));
        let folder = packaged.mpd.with_file_name("video_0");
        let init = crate::support::files_in(&folder)
            .into_iter()
            .find(|it| it.starts_with("init"));
        let entries = "-v error -of csv=p=0 -show_entries stream_side_data=rotation".split(' ');
        let probed = output(
            Command::new("ffprobe")
                .args(entries)
                .arg(folder.join(init.unwrap())),
        );
        assert_eq!(probed.trim(), degrees);
        let events = packaged.played("identity").events(gst::EventType::Tag);
        let gst::EventView::Tag(event) = events.last().unwrap().view() else {
            unreachable!()
        };
        assert_eq!(
            event
                .tag()
                .get::<gst::tags::ImageOrientation>()
                .unwrap()
                .get(),
            tag
        );
    }
}
