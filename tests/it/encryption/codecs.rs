//! Each codec in both schemes, and in both directions with Shaka Packager.

use gstlivedash::media::Subsample;

use super::*;
use crate::support::media::made_by_ffmpeg;

/// Fades call for weighted prediction, and turning for global motion.
fn pictures(size: &str, frames: u32, encoder: &str) -> String {
    let arguments = format!(
        "-f lavfi -i testsrc2=size={size}:rate=10,rotate=t/9,fade=in:0:15 -frames:v {frames} -g 10 \
         -pix_fmt yuv420p {encoder}"
    );
    let file = made_by_ffmpeg("pictures.mp4", &arguments);
    format!("filesrc location={} ! qtdemux", file.display())
}

fn subsamples(file: Vec<u8>) -> Vec<Vec<Subsample>> {
    let all = samples(file).into_iter();
    all.map(|it| it.protection.unwrap().subsamples).collect()
}

/// Returns the most ranges that a sample has in `cbcs`.
#[track_caller]
fn assert_agrees_with_shaka_packager(front: &str, pad: &str) -> usize {
    let clear = Packaged::by_sink(front, pad, "");
    let (frames, mut most) = (payloads(clear.bytes()), 0);
    assert!(frames.len() >= 10);
    for scheme in SCHEMES {
        let keys = format!("keys={}", KEY.pair());
        let ours = Packaged::by_sink(front, pad, &format!("encryption={scheme} {keys}"));
        assert!(payloads(ours.bytes()) != frames);
        let arguments = format!(
            "in={},stream=0,output=back.mov,format=mp4 --enable_raw_key_decryption {}",
            ours.joined().display(),
            shaka_keys()
        );
        output(
            shaka_packager()
                .args(arguments.split(' '))
                .current_dir(&ours.0),
        );
        let decrypted = payloads(fs::read(ours.0.path().join("back.mov")).unwrap());
        assert!(decrypted == frames, "{scheme}: {front}");

        let theirs = Packaged::by_shaka_packager(&clear.joined(), scheme, "--clear_lead 0");
        let (own, other) = (subsamples(ours.bytes()), subsamples(theirs.bytes()));
        assert_eq!(own.len(), other.len());
        for (index, (own, other)) in own.iter().zip(other).enumerate() {
            assert_eq!(*own, other, "sample {index} in {scheme}: {front}");
        }
        most = own.iter().map(Vec::len).max().unwrap();
        for stream in [ours, theirs] {
            let played = record(&stream.source(&keys)).payloads();
            assert!(played == frames, "{scheme}: {front}");
        }
    }
    most
}

#[test]
fn h264_has_the_ranges_of_shaka_packager_with_slices_weights_and_fields() {
    for (size, options, slices) in [
        (
            "192x128",
            "slices=4:weightp=2:weightb=1:ref=4:bframes=3:b-pyramid=normal",
            4,
        ),
        ("192x128", "cabac=0:bframes=0:deblock=-1,-1:cqm=jvt", 1),
        ("192x128", "interlaced=1:no-deblock=1:open-gop=1", 1),
        ("192x128", "slice-max-mbs=2", 48),
    ] {
        let front = pictures(size, 25, &format!("-c:v libx264 -x264-params {options}"));
        assert_eq!(assert_agrees_with_shaka_packager(&front, "video"), slices);
    }
}

#[test]
fn h265_has_the_ranges_of_shaka_packager_with_slices_weights_and_wavefronts() {
    for (options, tag, slices) in [
        (
            "slices=3:weightp=1:weightb=1:ctu=16:ref=4:pools=2",
            "hvc1",
            3,
        ),
        (
            "wpp=0:sao=0:deblock=1,1:scaling-list=default:temporal-layers=1",
            "hvc1",
            1,
        ),
        (
            "repeat-headers=1:temporal-mvp=0:bframes=0:pools=2:ctu=32",
            "hev1",
            1,
        ),
    ] {
        let encoder = format!("-c:v libx265 -tag:v {tag} -x265-params log-level=none:{options}");
        let front = pictures("192x128", 25, &encoder);
        assert_eq!(assert_agrees_with_shaka_packager(&front, "video"), slices);
    }
}

#[test]
fn av1_has_the_ranges_of_shaka_packager_with_tiles_segments_and_film_grain() {
    for (encoder, least) in [
        ("libaom-av1 -cpu-used 6 -tiles 2x2 -aq-mode 1", 4),
        (
            "libaom-av1 -cpu-used 8 -usage realtime -error-resilience default",
            1,
        ),
        (
            "libaom-av1 -cpu-used 8 -tiles 2x1 -aom-params num-tile-groups=2:film-grain-test=3",
            2,
        ),
        ("libsvtav1 -preset 10", 1),
    ] {
        let front = pictures("192x128", 20, &format!("-c:v {encoder}"));
        assert!(assert_agrees_with_shaka_packager(&front, "video") >= least);
    }
}

#[test]
fn vp9_has_the_ranges_of_shaka_packager_with_tiles_and_superframes() {
    for (size, options, least) in [
        (
            "1024x64",
            "-tile-columns 2 -deadline realtime -cpu-used 8 -aq-mode 3",
            1,
        ),
        (
            "192x128",
            "-deadline realtime -cpu-used 5 -b:v 200k -auto-alt-ref 1 -lag-in-frames 16",
            2,
        ),
        (
            "192x128",
            "-cpu-used 8 -error-resilient 1 -pix_fmt yuv420p10le",
            1,
        ),
    ] {
        let front = pictures(size, 25, &format!("-c:v libvpx-vp9 {options}"));
        assert!(assert_agrees_with_shaka_packager(&front, "video") >= least);
    }
}

#[test]
fn audio_of_every_codec_is_protected_whole_as_by_shaka_packager() {
    for codec in ["aac", "libopus", "ac3", "eac3", "flac"] {
        let arguments =
            format!("-f lavfi -i sine=sample_rate=48000 -t 2 -ac 2 -c:a {codec} -strict -2");
        let file = made_by_ffmpeg("sound.mp4", &arguments);
        let front = format!("filesrc location={} ! qtdemux", file.display());
        assert_eq!(assert_agrees_with_shaka_packager(&front, "audio"), 0);
    }
}
