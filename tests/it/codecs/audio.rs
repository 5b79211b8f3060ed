use super::*;

#[track_caller]
fn carry_audio(
    name: &str,
    rate: u32,
    encoder: &str,
    parser: &str,
    decoder: &str,
    declared: &[&str],
) {
    let file = made_by_ffmpeg(
        name,
        &format!("-f lavfi -i sine=beep_factor=4:sample_rate={rate} -t 3 {encoder}"),
    );
    let packaged = package("audio", &demuxed(&file, parser));
    packaged.declares(declared);
    let frames = frame_hashes(&file, "a:0");
    assert!(frames.len() > 20);
    assert_same_sound(&packaged.mpd, &frames);
    assert_eq!(
        packaged.played("identity").buffers().len(),
        frame_hashes(&packaged.mpd, "a:0").len()
    );
    let (ours, direct) = (
        packaged.played(decoder),
        record(&demuxed(&file, &format!("{parser} ! {decoder}"))),
    );
    let (ours, direct) = (ours.payloads().concat(), direct.payloads().concat());
    // Padding at the end is not trimmed.
    let padding = ours.len().checked_sub(direct.len());
    assert!(
        ours.starts_with(&direct) && padding < Some(direct.len() / 100),
        "the source's sound differs by {padding:?} bytes"
    );
}

#[test]
fn aac_is_carried_from_mp4_and_from_adts() {
    carry_audio(
        "in.mp4",
        48_000,
        "-c:a aac -ac 2",
        "identity",
        "avdec_aac",
        &["\"mp4a.40.2\"", "audioSamplingRate=\"48000\""],
    );
    carry_audio(
        "in.aac",
        44_100,
        "-c:a aac -ac 6",
        "aacparse",
        "avdec_aac",
        &["cicp:ChannelConfiguration\" value=\"6\""],
    );
}

#[test]
fn opus_is_carried_in_stereo_and_in_surround() {
    carry_audio(
        "in.mp4",
        48_000,
        "-c:a libopus -ac 2 -strict -2",
        "identity",
        "opusdec",
        &["\"opus\""],
    );
    carry_audio(
        "in.ogg",
        48_000,
        "-c:a libopus -ac 6",
        "identity",
        "opusdec",
        &["cicp:ChannelConfiguration\" value=\"6\""],
    );
}

#[test]
fn ac3_and_eac3_are_carried() {
    carry_audio(
        "in.ac3",
        44_100,
        "-ac 6",
        "ac3parse",
        "avdec_ac3",
        &["\"ac-3\"", "value=\"F801\""],
    );
    carry_audio(
        "in.eac3",
        48_000,
        "-ac 2",
        "ac3parse",
        "avdec_eac3",
        &["\"ec-3\"", "value=\"A000\""],
    );
}

#[test]
fn flac_is_carried_with_16_and_with_24_bits() {
    carry_audio(
        "in.flac",
        44_100,
        "-ac 2",
        "flacparse",
        "flacdec",
        &["\"flac\""],
    );
    carry_audio(
        "in.flac",
        96_000,
        "-sample_fmt s32",
        "flacparse",
        "flacdec",
        &["audioSamplingRate=\"96000\""],
    );
}
