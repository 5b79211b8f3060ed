use mp4_atom::Decode;
use proptest::collection::vec;
use proptest::prelude::*;

use super::events::in_emsg;
use super::*;
use crate::time::Ntp;

/// From duration, composition offset, sync flag and data.
fn samples(start: i64, fields: impl IntoIterator<Item = (u32, i32, bool, Vec<u8>)>) -> Vec<Sample> {
    let mut next = start;
    let sample = |(duration, composition_offset, sync, data): (u32, _, _, Vec<u8>)| {
        let decode_time = next;
        next += i64::from(duration);
        Sample {
            decode_time,
            duration,
            composition_offset,
            sync,
            data: data.into(),
            protection: None,
        }
    };
    fields.into_iter().map(sample).collect()
}

fn three_frames() -> Vec<Sample> {
    samples(
        9000,
        [
            (3000, 0, true, vec![1; 500]),
            (3000, 3000, false, vec![2; 300]),
            (3000, -3000, false, vec![3; 400]),
        ],
    )
}

fn fragment(tracks: &[&[Sample]]) -> Vec<u8> {
    let runs: Vec<_> = (tracks.iter().zip(1..))
        .map(|(&samples, track_id)| TrackRun {
            track_id,
            decode_time: samples.first().map_or(77, |first| first.decode_time as u64),
            samples,
            empty_duration: 180_000,
            ..TrackRun::default()
        })
        .collect();
    let mut pieces = Vec::new();
    write_fragment(5, &runs, &mut pieces);
    pieces.concat()
}

fn fragments_of(items: Vec<Item>) -> Vec<Fragment> {
    let fragment = |item| match item {
        Item::Fragment(fragment) => Some(fragment),
        _ => None,
    };
    items.into_iter().filter_map(fragment).collect()
}

/// A `moof` with one `traf`, from the hexadecimal bodies of its boxes.
fn moof(boxes: &[(&[u8; 4], &str)]) -> Vec<u8> {
    let traf: Vec<u8> = boxes
        .iter()
        .flat_map(|(kind, body)| boxed(kind, &hex(body)))
        .collect();
    boxed(
        b"moof",
        &[
            boxed(b"mfhd", &hex("00000000 00000005")),
            boxed(b"traf", &traf),
        ]
        .concat(),
    )
}

fn refusal(data: &[u8]) -> String {
    read_all(data).unwrap_err().to_string()
}

#[test]
fn an_independent_reader_finds_compact_defaults_and_signed_offsets() {
    let bytes = fragment(&[&three_frames()]);
    let mut rest = bytes.as_slice();
    let traf = mp4_atom::Moof::decode(&mut rest).unwrap().traf.remove(0);
    assert_eq!(traf.tfhd.default_sample_duration, Some(3000));
    assert_eq!(traf.tfhd.default_sample_flags, Some(0x0101_0000));
    assert_eq!(traf.tfdt.unwrap().base_media_decode_time, 9000);
    let entries = &traf.trun[0].samples;
    let fields: Vec<_> = entries
        .iter()
        .map(|entry| (entry.size.unwrap(), entry.cts.unwrap(), entry.duration))
        .collect();
    assert_eq!(
        fields,
        [(500, 0, None), (300, 3000, None), (400, -3000, None)]
    );
    assert_eq!(traf.trun[0].data_offset, Some((bytes.len() - 1200) as i32));
    assert_eq!(mp4_atom::Mdat::decode(&mut rest).unwrap().data.len(), 1200);
}

#[test]
fn media_is_copied_neither_in_writing_nor_in_reading() {
    let written = three_frames();
    let mut pieces = Vec::new();
    write_fragment(
        1,
        &[TrackRun {
            track_id: 1,
            decode_time: 9000,
            samples: &written,
            ..TrackRun::default()
        }],
        &mut pieces,
    );
    let mut reader = reader();
    pieces.into_iter().for_each(|piece| reader.push(piece));
    assert!(!reader.is_between_fragments());
    let read = fragments_of(Vec::from_iter(reader.next_item().unwrap()));
    let addresses =
        |samples: &[Sample]| Vec::from_iter(samples.iter().map(|sample| sample.data.as_ptr()));
    assert_eq!(addresses(&read[0].runs[0].samples), addresses(&written));
    assert!(reader.is_between_fragments());
}

#[test]
fn a_run_without_samples_is_a_gap_of_the_stated_length() {
    let run = &fragments_of(read_all(&fragment(&[&[]])).unwrap())[0].runs[0];
    assert_eq!(
        (run.decode_time, run.duration, run.samples.len()),
        (77, 180_000, 0)
    );
}

#[test]
fn kept_boxes_are_the_original_ones_without_server_events_and_indexes() {
    let sevi = ServerEvent {
        id: 0,
        next: None,
        prev: Some(Ntp(1)),
        add_info: None,
    }
    .to_bytes()
    .unwrap();
    let prft = Prft {
        track_id: 1,
        ntp: Ntp(1),
        media_time: 2,
    }
    .to_bytes();
    let (styp, media, malformed) = (
        write_styp(false),
        fragment(&[&three_frames()]),
        boxed(b"sevi", b""),
    );
    let segment = [
        &styp[..],
        &sevi,
        &malformed,
        &in_emsg(sevi.clone()),
        &prft,
        &media,
        &boxed(b"mfra", &[0; 16]),
    ]
    .concat();
    let read = fragments_of(read_in_pieces(reader().keep_boxes(), &segment, 300).unwrap());
    assert_eq!(read[0].boxes.concat(), [&styp[..], &prft, &media].concat());
}

#[test]
fn absolute_offsets_count_from_the_file_and_are_rewritten_for_a_recording() {
    // The range starts at byte 0x1000. With 88 bytes of moof, the data is at 0x1060.
    let header = "00000019 00000001 0000000000001060 00000064 00000002";
    let segment = [
        moof(&[
            (b"tfhd", header),
            (b"trun", "00000000 00000002"),
            (b"free", ""),
        ]),
        boxed(b"mdat", b"aabb"),
    ]
    .concat();
    let init = read_init(&write_init(&[track(1, h264())])).unwrap();
    let reader = SegmentReader::new(Arc::new(init), 0x1000).keep_boxes();
    let read = fragments_of(read_in_pieces(reader, &segment, 7).unwrap());
    let expected = samples(
        0,
        [
            (100, 0, true, b"aa".to_vec()),
            (100, 0, true, b"bb".to_vec()),
        ],
    );
    assert_eq!(read[0].runs[0].samples, expected);
    assert!(!read[0].runs[0].has_decode_time);
    assert_eq!(
        fragments_of(read_all(&read[0].boxes.concat()).unwrap())[0].runs[0].samples,
        expected
    );
}

#[test]
fn runs_without_offsets_or_times_go_on_where_the_last_one_ended() {
    let header = (b"tfhd", "00020018 00000001 0000000a 00000001");
    let media = [
        moof(&[
            header,
            (b"trun", "00000001 00000001 00000064"),
            (b"trun", "00000000 00000001"),
        ]),
        boxed(b"mdat", b"ab"),
    ]
    .concat();
    let read = fragments_of(read_all(&media.repeat(2)).unwrap());
    assert_eq!(
        read[1].runs[0].samples,
        samples(
            20,
            [(10, 0, true, b"a".to_vec()), (10, 0, true, b"b".to_vec())]
        )
    );
}

#[test]
fn an_mdat_may_have_a_long_size_or_run_to_the_end() {
    for (offset, mdat) in [
        ("5c", "00000001 6d646174 0000000000000012 6162"),
        ("54", "00000000 6d646174 6162"),
    ] {
        let table = format!("00000001 00000001 000000{offset}");
        let segment = [
            moof(&[
                (b"tfhd", "00020018 00000001 0000000a 00000002"),
                (b"trun", &table),
            ]),
            hex(mdat).to_vec(),
        ]
        .concat();
        let read = fragments_of(read_in_pieces(reader(), &segment, 1).unwrap());
        assert_eq!(read[0].runs[0].samples[0].data, "ab");
    }
}

#[test]
fn a_lone_track_takes_fragments_with_another_id() {
    let init = Arc::new(read_init(&write_init(&[track(9, h264())])).unwrap());
    let read = fragments_of(
        read_in_pieces(
            SegmentReader::new(init, 0),
            &fragment(&[&three_frames()]),
            999,
        )
        .unwrap(),
    );
    assert_eq!(
        (read[0].runs[0].track_id, &read[0].runs[0].samples),
        (9, &three_frames())
    );
}

#[test]
fn damage_is_refused_with_its_box_and_offset() {
    let whole = fragment(&[&three_frames()]);
    let mdat = whole.len() - 1208;
    assert_eq!(
        refusal(&whole[..whole.len() - 8]),
        format!("box 'mdat' at byte {mdat}: it is cut off after 1200 of its 1208 bytes")
    );
    assert_eq!(
        refusal(&whole[..mdat]),
        "box 'moof' at byte 0: no 'mdat' follows it"
    );
    assert!(refusal(&[&whole[..mdat], &boxed(b"mdat", &[0; 900])].concat()).contains("sample 3 "));
    assert!(
        refusal(b"<!DOCTYPE html><html>")
            .contains("no MP4 box at byte 0, but \"<!DOCTYPE html><\"")
    );
    assert!(refusal(&hex("00000004 6d6f6f66")).contains("less than its own header"));
    assert!((1..whole.len()).all(|length| read_all(&whole[..length]).is_err()));
}

#[test]
fn what_passes_a_limit_is_refused_before_it_is_stored() {
    let header = (b"tfhd", "00020010 00000001 00000004");
    assert!(refusal(&hex("7fffffff 6d646174")).contains("pass the limit of 536870912"));
    assert!(refusal(&hex("01000001 6d6f6f66")).contains("pass the limit of 16777216"));
    assert!(refusal(&moof(&[header, (b"trun", "00000000 ffffffff")])).contains("limit of 1048576"));
    let sizeless = [
        (b"tfhd", "00020000 00000001"),
        (b"trun", "00000000 00100000"),
    ];
    assert!(refusal(&moof(&sizeless)).contains("1048576 samples have no size"));
    let table = (b"trun", "00000001 00000001 00000064");
    assert!(
        refusal(&[moof(&[header, table, table]), boxed(b"mdat", b"same")].concat())
            .contains("sample 2 ")
    );
}

fn any_samples() -> impl Strategy<Value = Vec<Sample>> {
    let duration = prop_oneof![4 => Just(3000), 1 => Just(0), 1 => any::<u32>()];
    let offset = prop_oneof![4 => Just(0), 1 => any::<i32>()];
    let data = prop_oneof![vec(any::<u8>(), 4), vec(any::<u8>(), 0..200)];
    (
        0..1i64 << 60,
        vec((duration, offset, any::<bool>(), data), 0..6),
    )
        .prop_map(|(start, fields)| samples(start, fields))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_multiplex_comes_back_however_it_is_cut_into_pieces(chunks in vec((any_samples(), any_samples()), 1..3), piece in 1..400usize) {
        let segment: Vec<u8> = chunks.iter().flat_map(|(first, second)| fragment(&[first, second])).collect();
        let read = fragments_of(read_in_pieces(reader().keep_boxes(), &segment, piece).unwrap());
        prop_assert_eq!(read.iter().flat_map(|fragment| fragment.boxes.concat()).collect::<Vec<_>>(), segment);
        let read: Vec<_> = read.iter().map(|fragment| (fragment.runs[0].samples.clone(), fragment.runs[1].samples.clone())).collect();
        prop_assert_eq!(read, chunks);
    }
}
