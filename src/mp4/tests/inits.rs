use mp4_atom::Decode;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::{option, sample};

use super::*;
use crate::time::{Nanos, Ticks, WallTime};

fn moov_by_mp4_atom(mut file: &[u8]) -> mp4_atom::Moov {
    mp4_atom::Ftyp::decode(&mut file).unwrap();
    mp4_atom::Moov::decode(&mut file).unwrap()
}

fn replaced(file: &[u8], from: &[u8; 4], to: &[u8; 4]) -> Vec<u8> {
    let at = file.windows(4).position(|bytes| bytes == from).unwrap();
    [&file[..at], to, &file[at + 4..]].concat()
}

fn described(track: Track, id: &str) -> DescribedTrack {
    DescribedTrack {
        track,
        url_template: format!("{id}/t-{{index}}.m4s"),
        alternate_group: 1,
        bandwidth: 800_000,
        id: id.into(),
    }
}

#[test]
fn an_independent_reader_agrees_on_an_init_segment() {
    let audio = Track {
        language: Some("swe".into()),
        media_start: 1024,
        ..track(2, aac())
    };
    let moov = moov_by_mp4_atom(&write_init(&[track(1, h264()), audio]));
    let mp4_atom::Codec::Avc1(video) = &moov.trak[0].mdia.minf.stbl.stsd.codecs[0] else {
        panic!("no avc1");
    };
    assert_eq!(
        (
            video.visual.width,
            video.visual.height,
            video.avcc.avc_level_indication
        ),
        (640, 360, 31)
    );
    let mp4_atom::Codec::Mp4a(sound) = &moov.trak[1].mdia.minf.stbl.stsd.codecs[0] else {
        panic!("no mp4a");
    };
    assert_eq!(
        (sound.audio.channel_count, sound.audio.sample_rate.integer()),
        (2, 48_000)
    );
    assert_eq!(moov.trak[1].mdia.mdhd.language, "swe");
    assert_eq!(
        moov.trak[1]
            .edts
            .as_ref()
            .unwrap()
            .elst
            .as_ref()
            .unwrap()
            .entries[0]
            .media_time,
        Some(1024)
    );
    assert_eq!(moov.mvex.unwrap().trex.len(), 2);
}

#[test]
fn an_independent_reader_finds_the_start_and_the_templates_of_a_description() {
    let moov = moov_by_mp4_atom(&write_description(&Description {
        created: WallTime::parse("1970-01-01T00:00:10.9Z").unwrap(),
        segment_duration: Ticks::new(2, Timescale::SECONDS),
        tracks: vec![
            described(track(1, h264()), "low"),
            described(track(1, h264()), "high"),
        ],
    }));
    assert_eq!(moov.mvhd.creation_time, 2_082_844_810);
    let tracks: Vec<_> = moov
        .trak
        .iter()
        .map(|trak| {
            (
                trak.tkhd.track_id,
                trak.tkhd.alternate_group,
                match &trak.mdia.minf.dinf.dref.entries[0] {
                    mp4_atom::DrefEntry::Url(url) => url.location.as_str(),
                    _ => "",
                },
            )
        })
        .collect();
    assert_eq!(
        tracks,
        [(1, 1, "low/t-{index}.m4s"), (2, 1, "high/t-{index}.m4s")]
    );
}

#[test]
fn a_track_that_cannot_be_played_says_why_and_spares_the_others() {
    let file = write_init(&[track(1, h264()), track(2, aac())]);
    for (from, to, cause) in [
        (b"avc1", b"encv", "it has no 'sinf' box"),
        (b"avc1", b"vvc1", "its codec, 'vvc1', is not supported"),
        (b"avcC", b"free", "it has no 'avcC' box"),
    ] {
        let init = read_init(&replaced(&file, from, to)).unwrap();
        assert!(
            init.tracks[0]
                .format()
                .unwrap_err()
                .to_string()
                .ends_with(cause)
        );
        assert_eq!(init.tracks[0].kind, Some(MediaKind::Video));
        assert_eq!(init.tracks[1].format(), Ok(&aac()));
    }
}

#[test]
fn what_is_no_init_segment_is_refused_with_the_cause() {
    let file = write_init(&[track(1, aac())]);
    let cause = |data: &[u8]| read_init(data).unwrap_err().to_string();
    assert!(cause(b"<html>Not found").contains("starts with \"<html>"));
    assert!(cause(&write_styp(false)).contains("no 'moov'"));
    assert!(cause(&file[..100]).starts_with("box 'moov' at byte 28: it is cut off after 72 of"));
    assert!(cause(&replaced(&file, b"mdhd", b"free")).ends_with("it has no 'mdhd' box"));
}

fn any_video() -> impl Strategy<Value = Format> {
    let colour =
        any::<(u16, u16, u16, bool)>().prop_map(|(primaries, transfer, matrix, full_range)| {
            Colour {
                primaries,
                transfer,
                matrix,
                full_range,
            }
        });
    let display = any::<([(u16, u16); 4], u32, u32)>().prop_map(
        |([red, green, blue, white], max_luminance, min_luminance)| MasteringDisplay {
            red,
            green,
            blue,
            white,
            max_luminance,
            min_luminance,
        },
    );
    let light = any::<(u16, u16)>().prop_map(|(max_content, max_frame_average)| ContentLight {
        max_content,
        max_frame_average,
    });
    let codec = sample::select(&Codec::ALL[..6]);
    let parts = (
        codec,
        vec(any::<u8>(), 23..60),
        1..=0xffffu32,
        1..=0xffffu32,
        any::<(u32, u32)>(),
        option::of(colour),
        option::of(display),
        option::of(light),
    );
    parts.prop_map(
        |(codec, config, width, height, pixel_aspect, colour, mastering_display, content_light)| {
            let video = VideoFormat {
                orientation: Orientation {
                    quarter_turns: 3,
                    mirrored: true,
                },
                width,
                height,
                frame_rate: None,
                pixel_aspect,
                colour,
                mastering_display,
                content_light,
            };
            Format::new_video(codec, config.into(), video).unwrap()
        },
    )
}

fn any_track() -> impl Strategy<Value = Track> {
    let audio = (
        sample::select(&Codec::ALL[6..11]),
        vec(any::<u8>(), 42..300),
    );
    let audio = audio.prop_filter_map("not a valid record", |(codec, config)| {
        Format::new_audio(codec, config.into(), 0, 2).ok()
    });
    let text = sample::select(vec![
        Format::ttml(),
        Format::web_vtt("WEBVTT - a title", TextMarkup::Native),
    ]);
    let language = option::of(sample::select(vec!["en", "swe", "pt-BR", "ENG", "日本語"]));
    let start = prop_oneof![Just(0), -5000..5000i64, -1i64 << 50..1 << 50];
    (
        prop_oneof![any_video(), audio, text],
        1..=u32::MAX,
        language,
        start,
    )
        .prop_map(|(format, timescale, language, media_start)| Track {
            timescale: Timescale::or_one(timescale),
            language: language.map(Into::into),
            media_start,
            ..track(1, format)
        })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_track_comes_back_from_its_init_segment(track in any_track()) {
        let init = read_init(&write_init(std::slice::from_ref(&track))).unwrap();
        prop_assert_eq!(init.tracks[0].to_track(), Some(track));
        prop_assert_eq!((init.created, init.segment_duration, &init.tracks[0].url_template), (None, None, &None));
    }

    #[test]
    fn any_description_comes_back_also_after_2040(tracks in vec(any_track(), 1..4), start in 0..9_000_000_000i64, duration in 1..i64::MAX) {
        let number = |(track, id): (Track, u32)| described(Track { id, media_start: track.media_start.abs(), ..track }, &format!("é{id}"));
        let description = Description {
            created: WallTime::from_unix(Nanos::from_secs(start)),
            segment_duration: Ticks::new(duration, Timescale::MPEG),
            tracks: tracks.into_iter().zip(3..).map(number).collect(),
        };
        let init = read_init(&write_description(&description)).unwrap();
        let tracks = init.tracks.iter().map(|track| DescribedTrack {
            track: track.to_track().unwrap(),
            url_template: track.url_template.clone().unwrap(),
            alternate_group: track.alternate_group,
            bandwidth: track.bandwidth.unwrap(),
            id: track.name.clone().unwrap(),
        });
        let read = Description { created: init.created.unwrap(), segment_duration: init.segment_duration.unwrap(), tracks: tracks.collect() };
        prop_assert_eq!(read, description);
    }
}
