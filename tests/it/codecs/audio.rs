use gst::prelude::*;

use super::*;
use crate::support::media::ffmpeg;
use crate::support::process::Process;
use crate::support::published;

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
    // Padding is trimmed only where the input marks it.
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

#[test]
fn a_hole_is_filled_with_frames_that_decode_to_silence() {
    for (name, encoder, parser) in [
        ("in.aac", "-ac 1", "aacparse"),
        ("in.aac", "-ac 2 -ar 44100", "aacparse"),
        ("in.aac", "-ac 6", "aacparse"),
        ("in.mp4", "-c:a aac -channel_layout quad", "identity"),
        ("in.mp4", "-c:a aac -ac 8", "identity"),
        ("in.ogg", "-c:a libopus -ac 1", "identity"),
        (
            "in.ogg",
            "-c:a libopus -ac 2 -frame_duration 60",
            "identity",
        ),
        ("in.ogg", "-c:a libopus -ac 6", "identity"),
        ("in.ac3", "-ac 1", "ac3parse"),
        ("in.ac3", "-ac 2 -ar 44100", "ac3parse"),
        ("in.ac3", "-ac 6", "ac3parse"),
        ("in.flac", "-ac 2", "flacparse"),
        ("in.flac", "-ac 6 -sample_fmt s32", "flacparse"),
    ] {
        let file = made_by_ffmpeg(
            name,
            &format!("-f lavfi -i sine=sample_rate=48000 -t 4 {encoder}"),
        );
        let folder = tempfile::tempdir().unwrap();
        let mpd = folder.path().join("live.mpd");
        let rest = format!(
            "{parser} ! identity name=link ! sink.audio_0 livedashsink name=sink dynamic=false location={}",
            mpd.display()
        );
        let run = Run::new(&demuxed(&file, &rest));
        let link = run.element("link").static_pad("src").unwrap();
        link.add_probe(gst::PadProbeType::BUFFER, |_, info| {
            let time = info
                .buffer()
                .unwrap()
                .pts()
                .map_or(0, gst::ClockTime::mseconds);
            if (1000..3000).contains(&time) {
                gst::PadProbeReturn::Handled
            } else {
                gst::PadProbeReturn::Ok
            }
        });
        run.play();
        run.wait_eos();
        assert!(
            run.warnings()[0].contains("filled with silence"),
            "{encoder}"
        );

        // Decoded strictly, and counted as a browser does, whatever the timestamps say.
        let (movie, raw) = (folder.path().join("out.mp4"), folder.path().join("out.raw"));
        let track = &published::tracks(&published::in_folder(folder.path()).unwrap())[0];
        let segments = published::segments(track).map(|it| published::file(track, &it));
        let files = [published::init_file(track)].into_iter().chain(segments);
        fs::write(
            &movie,
            Vec::from_iter(files.flat_map(|it| fs::read(it).unwrap())),
        )
        .unwrap();
        let decode = format!(
            "-xerror -err_detect crccheck+explode -i {} -ac 1 -ar 8000 -f s16le {}",
            movie.display(),
            raw.display()
        );
        let mut decoder = Process::spawn(&mut ffmpeg(&decode));
        assert!(
            decoder.wait().success() && decoder.stderr().is_empty(),
            "{name} {encoder}: {}",
            decoder.stderr()
        );
        let raw = fs::read(raw).unwrap();
        let peak = |millis: std::ops::Range<usize>| {
            let samples = raw[millis.start * 16..millis.end * 16].as_chunks().0.iter();
            samples
                .map(|&sample| i16::from_le_bytes(sample).unsigned_abs())
                .max()
                .unwrap()
        };
        assert!(
            (3950..4100).contains(&(raw.len() / 16)),
            "{name} {encoder}: {} ms",
            raw.len() / 16
        );
        let peaks = [peak(500..900), peak(1300..2900), peak(3200..3900)];
        assert!(
            peaks[0] > 300 && peaks[1] <= 1 && peaks[2] > 300,
            "{name} {encoder}: {peaks:?}"
        );
    }
}
