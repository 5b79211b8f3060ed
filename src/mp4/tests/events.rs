use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;

use super::*;
use crate::time::{Ntp, WallTime};

fn ntp(text: &str) -> Option<Ntp> {
    Some(WallTime::parse(text).unwrap().into())
}

fn event(
    id: u8,
    next: Option<Ntp>,
    prev: Option<Ntp>,
    add_info: Option<&'static [u8]>,
) -> ServerEvent {
    ServerEvent {
        id,
        next,
        prev,
        add_info: add_info.map(Bytes::from_static),
    }
}

pub(super) fn in_emsg(sevi: Bytes) -> Bytes {
    let (scheme, value) = (SEVI_SCHEME.into(), "0".into());
    Emsg {
        scheme,
        value,
        timescale: Timescale::MILLIS,
        time: EmsgTime::Absolute(0),
        duration: None,
        id: 1,
        data: sevi,
    }
    .to_bytes()
}

#[test]
fn sevi_bytes_match_vectors_worked_out_from_the_specification() {
    // 1900 to 2000 is 36,524 days, or 0xBC17C200 seconds. The 32 bits wrap on 7 February 2036.
    let vectors = [
        (
            event(0, None, ntp("2000-01-01T00:00:00Z"), None),
            "00000015 73657669 00 000002 00 BC17C200 00000000",
        ),
        (
            event(1, ntp("2000-01-01T00:01:00.5Z"), None, None),
            "00000015 73657669 00 000001 01 BC17C23C 80000000",
        ),
        (
            event(
                0,
                ntp("2036-02-07T06:28:17.25Z"),
                ntp("2036-02-07T06:28:15Z"),
                Some(b"hi"),
            ),
            "00000021 73657669 00 000007 00 00000001 40000000 FFFFFFFF 00000000 0002 6869",
        ),
        (
            event(200, ntp("1970-01-01T00:00:00Z"), None, Some(b"")),
            "00000017 73657669 00 000005 C8 83AA7E80 00000000 0000",
        ),
    ];
    for (event, bytes) in vectors {
        assert_eq!(event.to_bytes(), Ok(hex(bytes)));
        assert_eq!(ServerEvent::parse(&hex(bytes), 0), Ok(event));
    }
}

#[test]
fn a_server_event_that_breaks_a_rule_is_not_written() {
    let time = Some(Ntp(1));
    let cause = |event: ServerEvent| event.to_bytes().unwrap_err().to_string();
    assert!(cause(event(0, None, None, Some(b"x"))).contains("needs a next_event_time"));
    assert!(cause(event(1, time, time, None)).contains("cannot have a prev_event_time"));
    assert!(cause(event(0, time, None, Some(&[0; 65_536]))).contains("65536 bytes"));
    assert!(event(0, time, None, Some(&[0; 65_535])).to_bytes().is_ok());
}

#[test]
fn a_malformed_sevi_in_either_carriage_is_a_warning_and_reading_goes_on() {
    let faults = [
        ("00 000001 00 0000", "too few"),
        ("00 000000 00", "needs a next_event_time"),
        ("00 000002 01 0000000000000001", "event 1"),
        ("00 000005 00 0000000000000001 0009 68", "too few"),
        ("01 000001 00 0000000000000001", "version"),
    ];
    for (body, cause) in faults {
        let sevi = Bytes::from(boxed(b"sevi", &hex(body)));
        for carried in [sevi.clone(), in_emsg(sevi.clone())] {
            let items = read_all(&[&carried[..], &write_styp(true)].concat()).unwrap();
            let [Item::Warning(warning), Item::Styp { last: true }] = items.as_slice() else {
                panic!("{items:?}");
            };
            assert!(warning.to_string().contains(cause), "{warning}");
            assert_eq!(
                warning.place(),
                Some((FourCc(*b"sevi"), (carried.len() - sevi.len()) as u64))
            );
        }
    }
}

#[test]
fn fields_that_a_later_revision_appends_to_sevi_are_ignored() {
    let sevi = boxed(b"sevi", &hex("00 000009 00 0000000000000007 ffff"));
    assert_eq!(
        ServerEvent::parse(&sevi, 0),
        Ok(event(0, Some(Ntp(7)), None, None))
    );
}

#[test]
fn emsg_and_prft_have_the_field_order_of_the_standards() {
    let (scheme, value, data) = ("s".into(), "v".into(), hex("dd"));
    let mut emsg = Emsg {
        scheme,
        value,
        timescale: Timescale::MILLIS,
        time: EmsgTime::Delta(2),
        duration: Some(3),
        id: 4,
        data,
    };
    assert_eq!(
        emsg.to_bytes(),
        boxed(
            b"emsg",
            &hex("00000000 7300 7600 000003e8 00000002 00000003 00000004 dd")
        )
    );
    (emsg.time, emsg.duration) = (EmsgTime::Absolute(2), None);
    assert_eq!(
        emsg.to_bytes(),
        boxed(
            b"emsg",
            &hex("01000000 000003e8 0000000000000002 ffffffff 00000004 7300 7600 dd")
        )
    );
    let prft = Prft {
        track_id: 1,
        ntp: Ntp(2),
        media_time: 3,
    };
    assert_eq!(
        prft.to_bytes(),
        boxed(
            b"prft",
            &hex("01000000 00000001 0000000000000002 0000000000000003")
        )
    );
}

#[test]
fn index_references_count_from_the_end_of_the_sidx() {
    let sidx = boxed(
        b"sidx",
        &hex(
            "00000000 00000001 000003e8 00000064 0000000a 0000 0002 00000100 000007d0 90000000 80000020 000003e8 00000000",
        ),
    );
    let index = read_sidx(&[boxed(b"free", b""), sidx].concat(), 1000).unwrap();
    let fields: Vec<_> = index
        .references
        .iter()
        .map(|it| {
            (
                it.offset,
                it.size,
                it.time,
                it.duration,
                it.is_index,
                it.starts_with_sap,
            )
        })
        .collect();
    assert_eq!(
        fields,
        [
            (1074, 256, 100, 2000, false, true),
            (1330, 32, 2100, 1000, true, false)
        ]
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_valid_server_event_comes_back_from_both_carriages(
        id in prop_oneof![0..2u8, any::<u8>()],
        times in any::<(Option<u64>, Option<u64>)>(),
        add_info in option::of(vec(any::<u8>(), 0..300)),
    ) {
        let event = ServerEvent { id, next: times.0.map(Ntp), prev: times.1.map(Ntp), add_info: add_info.map(Bytes::from) };
        let valid = if id == 1 { times.0.is_some() && times.1.is_none() } else { times != (None, None) };
        prop_assert_eq!(event.to_bytes().is_ok(), valid);
        if let Ok(sevi) = event.to_bytes() {
            let items = read_all(&[sevi.clone(), in_emsg(sevi)].concat());
            prop_assert_eq!(items, Ok(vec![Item::ServerEvent(event); 2]));
        }
    }

    #[test]
    fn every_emsg_and_prft_comes_back(
        names in any::<(String, String)>(),
        timescale in 1..=u32::MAX,
        time in prop_oneof![any::<u32>().prop_map(EmsgTime::Delta), any::<u64>().prop_map(EmsgTime::Absolute)],
        duration in option::of(0..u32::MAX),
        (id, ntp, media_time, data) in any::<(u32, u64, u64, Vec<u8>)>(),
    ) {
        let timescale = Timescale::or_one(timescale);
        let emsg = Emsg { scheme: names.0, value: names.1, timescale, time, duration, id, data: data.into() };
        let prft = Prft { track_id: id, ntp: Ntp(ntp), media_time };
        let items = read_all(&[emsg.to_bytes(), prft.to_bytes()].concat());
        prop_assert_eq!(items, Ok(vec![Item::Emsg(emsg), Item::Prft(prft)]));
    }
}
