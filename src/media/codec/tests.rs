use super::*;
use crate::media::format::frame_length;
use crate::media::properties::{AudioFormat, VideoFormat};
use crate::media::{Colour, Format, hex};

const PQ: Colour = Colour {
    primaries: 9,
    transfer: 16,
    matrix: 9,
    full_range: false,
};

fn audio(codec: Codec, config: &str) -> Format {
    Format::new_audio(codec, hex(config), 0, 0).unwrap()
}

fn video(codec: Codec, config: &str, colour: Option<Colour>) -> Format {
    Format::new_video(
        codec,
        hex(config),
        VideoFormat {
            colour,
            ..VideoFormat::new(64, 64)
        },
    )
    .unwrap()
}

#[test]
fn video_codec_strings_are_exact_and_name_their_codec() {
    let cases = [
        (Codec::Avc1, "01 64001f ff e0 00", None, "avc1.64001f"),
        (Codec::Avc3, "01 42c00a ff e0 00", None, "avc3.42c00a"),
        (
            Codec::Hvc1,
            "01 01 60000000 b00000000000 5d",
            None,
            "hvc1.1.6.L93.B0",
        ),
        (
            Codec::Hev1,
            "01 64 82000000 b02300000000 78",
            None,
            "hev1.A4.41.H120.B0.23",
        ),
        (Codec::Av1, "81 04 0c 00", None, "av01.0.04M.08"),
        (Codec::Av1, "81 4d e8 00", None, "av01.2.13H.12"),
        (
            Codec::Av1,
            "81 04 4e 00",
            Some(PQ),
            "av01.0.04M.10.0.112.09.16.09.0",
        ),
        (
            Codec::Vp9,
            "01000000 00 29 82 010101 0000",
            None,
            "vp09.00.41.08",
        ),
        (
            Codec::Vp9,
            "01000000 02 0a a3 091009 0000",
            None,
            "vp09.02.10.10.01.09.16.09.01",
        ),
    ];
    for (codec, config, colour, text) in cases {
        assert_eq!(video(codec, config, colour).codec_string(), text);
        assert_eq!(Codec::from_codec_string(text), Some(codec));
    }
    for text in ["mp4a.6B", "mp4a.69", "mp4a.40.34", "mp3"] {
        assert_eq!(Codec::from_codec_string(text), Some(Codec::Mp3));
    }
    assert!(
        ["mp4a.a9", "vp8", "dvh1.05.01", ""]
            .iter()
            .all(|text| Codec::from_codec_string(text).is_none())
    );
}

#[test]
fn aac_has_the_rate_and_frame_length_of_its_output_however_sbr_is_signalled() {
    let cases = [
        ("1190", 0, ("mp4a.40.2", 48_000, 2, 1024)),
        ("119056e500", 0, ("mp4a.40.2", 48_000, 2, 1024)),
        ("1194", 0, ("mp4a.40.2", 48_000, 2, 960)),
        ("11b8", 0, ("mp4a.40.2", 48_000, 8, 1024)),
        ("2b118800", 0, ("mp4a.40.5", 48_000, 2, 2048)),
        ("eb098800", 0, ("mp4a.40.29", 48_000, 2, 2048)),
        ("131056e598", 0, ("mp4a.40.5", 48_000, 2, 2048)),
        ("130856e59d4880", 0, ("mp4a.40.29", 48_000, 2, 2048)),
        ("1310", 48_000, ("mp4a.40.2", 48_000, 2, 2048)),
        ("1310", 24_000, ("mp4a.40.2", 24_000, 2, 1024)),
    ];
    for (config, stated_rate, expected) in cases {
        let format = Format::new_audio(Codec::Aac, hex(config), stated_rate, 0).unwrap();
        let AudioFormat { rate, channels, .. } = *format.audio().unwrap();
        assert_eq!(
            (
                &*format.codec_string(),
                rate,
                channels,
                format.frame_ticks(&[]).unwrap()
            ),
            expected,
            "{config}"
        );
    }
}

#[test]
fn channel_layouts_use_the_scheme_that_players_expect_for_the_codec() {
    let cases = [
        (audio(Codec::Aac, "1190"), 2, "23003:3", "2"),
        (audio(Codec::Aac, "11b0"), 6, "cicp", "6"),
        (
            audio(
                Codec::Opus,
                "00 08 0138 0000bb80 0000 01 05 03 0006010203040507",
            ),
            8,
            "cicp",
            "12",
        ),
        (audio(Codec::Ac3, "103de0"), 6, "dolby", "F801"),
        (audio(Codec::Eac3, "0600 2004 00"), 2, "dolby", "A000"),
        (audio(Codec::Eac3, "2000 200f 0202"), 8, "dolby", "FA01"),
    ];
    for (format, channels, scheme, value) in cases {
        let configuration = format.channel_configuration().unwrap();
        assert!(configuration.0.contains(scheme), "{configuration:?}");
        assert_eq!(
            (format.audio().unwrap().channels, &*configuration.1),
            (channels, value)
        );
    }
}

#[test]
fn only_hdr_and_wide_gamuts_get_colour_descriptors() {
    let values = |colour| {
        Vec::from_iter(
            video(Codec::Av1, "81044e00", Some(colour))
                .colour_descriptors()
                .into_iter()
                .map(|(_, value)| value),
        )
    };
    assert_eq!(values(PQ), ["9", "16", "9"]);
    assert!(
        values(Colour {
            primaries: 1,
            transfer: 1,
            matrix: 1,
            full_range: false
        })
        .is_empty()
    );
}

#[test]
fn frame_lengths_come_from_the_frames_own_headers() {
    let cases = [
        (Codec::Opus, "fc", Some(960)),
        (Codec::Opus, "80", Some(120)),
        (Codec::Opus, "19", Some(5760)),
        (Codec::Opus, "6b03", Some(2880)),
        (Codec::Opus, "fb", None),
        (Codec::Flac, "fff8 5a18 00", Some(4608)),
        (Codec::Flac, "fff8 ca18 00", Some(4096)),
        (Codec::Flac, "fff8 7a18 c280 03e7", Some(1000)),
        (Codec::Flac, "664c6143", None),
        (Codec::Ac3, "0b77 0000 14 40 43e1", Some(1536)),
        (
            Codec::Eac3,
            "0b77 0003 1487 c000  0b77 4003 1487 c000  0b77 0003 1487 c000",
            Some(1024),
        ),
    ];
    for (codec, frame, length) in cases {
        assert_eq!(frame_length(codec, &hex(frame)), length, "{codec} {frame}");
    }
}

#[test]
fn a_dependent_substream_adds_its_speakers_to_the_record() {
    // 5.1, and a substream whose chanmap is 0x1a00: the side and the rear pairs.
    let frames = hex("0b77 0004 3f87 c000 0000  0b77 4004 3c87 d1a0 0000");
    assert_eq!(
        ac3::enhanced_config_from_frames(&frames),
        Ok(hex("0028 200f 0202"))
    );
}

#[test]
fn parameter_sets_of_the_first_keyframe_fill_an_empty_record_only() {
    let keyframe = hex("00000002 0910  00000003 674d40  00000002 68ee  00000002 6588");
    let filled = hex("014d401f ff e1 0003 674d40 01 0002 68ee");
    assert_eq!(
        avc::with_parameter_sets(&hex("014d401f ff e0 00"), &keyframe),
        Ok(filled.clone())
    );
    assert_eq!(
        avc::with_parameter_sets(&filled, &hex("00000002 6700")),
        Ok(filled)
    );

    let start = format!("01{}03", "00".repeat(20));
    let keyframe = hex("00000002 4001  00000002 4201  00000002 4401");
    let filled = hex(&format!(
        "{start} 03 20 0001 0002 4001  21 0001 0002 4201  22 0001 0002 4401"
    ));
    assert_eq!(
        hevc::with_parameter_sets(&hex(&format!("{start} 00")), &keyframe),
        Ok(filled)
    );
}

#[test]
fn av1_samples_hold_no_temporal_delimiter() {
    assert_eq!(av1::to_sample(hex("1200 3202aabb")), hex("3202aabb"));
    assert_eq!(
        av1::to_sample(hex("0a01ff 1200 3202aabb")),
        hex("0a01ff 3202aabb")
    );
    assert_eq!(av1::to_sample(hex("1200")), hex(""));
}

#[test]
fn the_vp9_level_is_the_lowest_that_fits() {
    let sampling = Sampling {
        profile: 0,
        bit_depth: 8,
        chroma: Chroma::Yuv420,
    };
    for (width, height, rate, level) in [
        (256, 144, 15, 10),
        (1280, 720, 30, 31),
        (1920, 1080, 30, 40),
        (1920, 1080, 60, 41),
        (3840, 2160, 60, 51),
    ] {
        let video = VideoFormat {
            frame_rate: Some((rate, 1)),
            ..VideoFormat::new(width, height)
        };
        assert_eq!(
            vp9::Config::new(sampling, &video)
                .unwrap()
                .codec_parameters(),
            format!("00.{level}.08")
        );
    }
}

#[test]
fn a_record_that_is_cut_off_is_refused_by_name() {
    for codec in &Codec::ALL[..11] {
        let error = match codec.kind() {
            MediaKind::Video => Format::new_video(*codec, hex("11"), VideoFormat::new(64, 64)),
            _ => Format::new_audio(*codec, hex("11"), 48_000, 2),
        };
        let text = error.unwrap_err().to_string();
        assert!(
            text.contains(&codec.to_string()) && text.ends_with("is cut off"),
            "{text}"
        );
    }
}
