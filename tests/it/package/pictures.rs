//! What the sink reads from the video's bitstream.

use gstlivedash::package::{Config, Reason};
use gstlivedash::time::Nanos;

use super::{file, keeping, timelines};
use crate::support::schema::assert_valid_mpd;
use crate::support::studio::h264::{
    FURTHER_PPS, PPS, RECOVERY_POINT, Slice, sample, slice, with_sets,
};
use crate::support::studio::{Feed, Step, Studio, Video, millis, secs, serial_of};

fn pictures(seconds: i64) -> Feed {
    let video = Video {
        b_frames: 0,
        ..Video::default()
    };
    video.feed(secs(0), secs(seconds))
}

/// Each picture's slice has the type that `coding` gives for its number, and comes after these
/// units. Every I-frame is flagged, as `h264parse` does it.
fn coded(seconds: i64, coding: impl Fn(u64) -> (Slice, Option<&'static [u8]>) + 'static) -> Feed {
    pictures(seconds).into_h264(false).edited(move |frame| {
        let serial = serial_of(&frame.data);
        let (kind, before) = coding(serial);
        let slice = slice(kind, None, &serial.to_be_bytes());
        frame.data = sample(&Vec::from_iter(before.into_iter().chain([&slice[..]])));
        frame.sync = kind != Slice::Predicted;
    })
}

fn package(config: Config, video: Feed) -> Studio {
    let studio = Studio::new(config).with("v", video.ended()).run();
    studio.store.assert_orderly("v");
    assert_valid_mpd(studio.store.mpd_text());
    studio
}

fn first_pictures(studio: &Studio) -> Vec<u64> {
    studio
        .store
        .read("v")
        .iter()
        .map(|it| it.samples[0].serial)
        .collect()
}

fn stated_sap(studio: &Studio) -> [Option<u32>; 2] {
    let mpds = [studio.store.live_mpd(), studio.store.mpd()];
    mpds.map(|mpd| mpd.periods[0].adaptation_sets[0].common.start_with_sap)
}

#[test]
fn a_stream_with_idr_pictures_is_cut_at_no_other_i_frame() {
    for before in [None, Some(RECOVERY_POINT)] {
        let video = coded(16, move |serial| match (serial % 120, serial % 30) {
            (0, _) => (Slice::Idr, None),
            (_, 0) => (Slice::Intra, before),
            _ => (Slice::Predicted, None),
        });
        let studio = package(keeping(), video);
        studio.assert_lossless(0, "v");
        assert_eq!(first_pictures(&studio), [0, 120, 240, 360]);
        assert_eq!(
            studio.store.shown("v").iter().filter(|it| it.sync).count(),
            4
        );
        assert_eq!(
            (stated_sap(&studio), studio.store.warnings.len()),
            ([Some(1); 2], 0)
        );
    }
}

#[test]
fn an_idr_picture_counts_although_it_is_not_flagged() {
    let studio = package(
        keeping(),
        pictures(6)
            .into_h264(false)
            .edited(|frame| frame.sync = false),
    );
    assert_eq!(first_pictures(&studio), [0, 60, 120]);
}

#[test]
fn a_stream_without_idr_pictures_is_cut_at_what_it_has_and_says_so() {
    for (entry, sap, advice) in [
        ((Slice::Intra, Some(RECOVERY_POINT)), Some(3), "open-gop=0"),
        (
            (Slice::Predicted, Some(RECOVERY_POINT)),
            Some(4),
            "intra-refresh=0",
        ),
        ((Slice::Intra, None), None, "an IDR interval of 1"),
    ] {
        let video = coded(20, move |serial| match serial {
            0 => (Slice::Idr, None),
            _ if serial % 60 == 0 => entry,
            _ => (Slice::Predicted, None),
        });
        let studio = package(keeping(), video);
        studio.assert_lossless(0, "v");
        assert_eq!(
            first_pictures(&studio),
            Vec::from_iter((0..600).step_by(60))
        );
        assert_eq!(
            (stated_sap(&studio), timelines(&studio)),
            ([sap; 2], vec![false])
        );
        assert_eq!(
            (studio.store.warned(advice), studio.store.warnings.len()),
            (1, 1)
        );
    }
}

#[test]
fn a_further_pps_is_in_its_picture_and_in_every_later_keyframe_and_costs_no_period() {
    let format = with_sets(&Video::default().format(), &[PPS, FURTHER_PPS]);
    let mut in_caps = Vec::from_iter(pictures(8).into_h264(false));
    in_caps.insert(1 + 70, (millis(2330), Step::Format(format)));
    let in_band = coded(8, |serial| match serial {
        70 => (Slice::Predicted, Some(FURTHER_PPS)),
        _ if serial % 60 == 0 => (Slice::Idr, None),
        _ => (Slice::Predicted, None),
    });
    for video in [Feed::of(in_caps), in_band] {
        let studio = package(keeping(), video);
        studio.assert_lossless(0, "v");
        let shown = studio.store.shown("v").into_iter();
        let with_set = shown.filter(|it| it.data.starts_with(&sample(&[FURTHER_PPS])));
        assert_eq!(Vec::from_iter(with_set.map(|it| it.serial)), [70, 120, 180]);
        assert_eq!(timelines(&studio), [false]);
    }
}

#[test]
fn other_caps_in_mid_gop_take_effect_at_the_next_keyframe() {
    let slower = Video {
        rate: (25, 1),
        ..Video::default()
    };
    let mut steps = Vec::from_iter(pictures(8).into_h264(false));
    steps.insert(
        1 + 70,
        (
            millis(2330),
            Step::Format(with_sets(&slower.format(), &[PPS])),
        ),
    );
    let studio = package(keeping(), Feed::of(steps));
    studio.assert_lossless(0, "v");
    assert_eq!(super::period_starts(&studio), [0, 4000]);
}

#[test]
fn the_two_fields_of_a_frame_are_one_sample() {
    let studio = package(
        file(),
        Video::default().feed(secs(0), secs(4)).into_h264(true),
    );
    let shown = studio.store.shown("v");
    assert_eq!((shown.len(), first_pictures(&studio)), (120, vec![0, 60]));
    for picture in shown {
        let time = Nanos::SECOND.scale(picture.serial as i64, 30);
        assert!((picture.time - time).abs() < millis(1), "{picture:?}");
        assert_eq!(picture.data.len(), 2 * (4 + 3 + 8));
    }
}

#[test]
fn captions_that_begin_later_are_declared_from_then_on() {
    const CAPTION: &[u8] = b"\x06\x04\x0e\xb5\x00\x31GA94\x03\x41\xff\xfc\x94\x20\xff\x80";
    let video = coded(12, |serial| {
        let kind = if serial % 60 == 0 {
            Slice::Idr
        } else {
            Slice::Predicted
        };
        (kind, (serial >= 200).then_some(CAPTION))
    });
    let studio = package(keeping(), video.losing(secs(9), secs(11)).then(pictures(0)));
    let reasons = studio
        .store
        .mpd_notices
        .iter()
        .map(|it| (it.reason, it.position.secs()));
    assert_eq!(
        reasons.take(2).collect::<Vec<_>>(),
        [(Reason::Start, 2), (Reason::Content, 8)]
    );
    let declared = &studio.store.live_mpd().periods[0].adaptation_sets[0].accessibility;
    assert_eq!(declared[0].value.as_deref(), Some("CC1=und"));
    // A still must not repeat them.
    let stills = studio.store.samples("v").into_iter().filter(|it| it.filler);
    assert_eq!(Vec::from_iter(stills.map(|it| it.data.len())), [4 + 3 + 8]);
}

#[test]
fn a_lost_keyframe_costs_its_gop_but_neither_the_grid_nor_the_period() {
    let studio = package(keeping(), pictures(12).losing(millis(5950), millis(6050)));
    assert_eq!(timelines(&studio), [false]);
    let serials = studio.store.shown("v").into_iter().map(|it| it.serial);
    assert!(serials.eq((0..179).chain(240..360)));
    assert_eq!(studio.store.warned("v: 58 frames before a keyframe"), 1);
    studio.store.assert_on_time("v");
}

#[test]
fn an_outage_in_which_a_keyframe_was_due_is_a_loss_even_if_nothing_says_so() {
    let unflagged = pictures(12)
        .losing(millis(5000), millis(7000))
        .edited(|frame| frame.discont = false);
    let studio = package(keeping(), unflagged);
    assert_eq!(timelines(&studio), [false]);
    let serials = studio.store.shown("v").into_iter().map(|it| it.serial);
    assert!(serials.eq((0..150).chain(240..360)));
}

#[test]
fn a_gap_in_the_frame_numbers_shows_a_loss_that_upstream_has_not_flagged() {
    let numbered = pictures(12).into_h264(false).edited(|frame| {
        let (mut data, number) = (frame.data.to_vec(), serial_of(&frame.data) % 60 % 16);
        data[5] |= (number as u8) << 1;
        frame.data = data.into();
    });
    let unflagged = numbered
        .losing(millis(5950), millis(6250))
        .edited(|frame| frame.discont = false);
    let studio = package(keeping(), unflagged);
    assert_eq!(timelines(&studio), [false]);
    let serials = studio.store.shown("v").into_iter().map(|it| it.serial);
    assert!(serials.eq((0..179).chain(240..360)));
}
