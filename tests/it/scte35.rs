//! SCTE-35 from a transport stream, through the sink, to a viewer.

use std::fs;
use std::path::Path;

use gst::ClockTime;
use gstlivedash::TimedEvent;
use gstlivedash::mp4::scte35::SCHEME;

use crate::support::media::made_by_ffmpeg;
use crate::support::pipeline::Run;
use crate::support::schema::assert_valid_mpd;
use crate::support::splices::{flagged, sealed, section};

const PACKET: usize = 188;
const PMT_PID: u16 = 0x1000;
const SPLICE_PID: u16 = 0x1f0;
/// FFmpeg starts a transport stream's clock at 1.4 s.
const FIRST_PTS: u64 = 126_000;

fn packet(pid: u16, counter: u8, section: &[u8]) -> Vec<u8> {
    let [high, low] = pid.to_be_bytes();
    let mut packet = [&[0x47, 0x40 | high, low, 0x10 | (counter % 16), 0], section].concat();
    packet.resize(PACKET, 0xff);
    packet
}

/// 40 s of video, with each section sent after the frame that its second names.
fn transport_stream(sections: &[(usize, &[u8])]) -> Vec<u8> {
    let video =
        "-f lavfi -i testsrc2=size=64x64:rate=10 -t 40 -c:v libx264 -pix_fmt yuv420p -g 10 -bf 0";
    let (mut out, mut frames, mut counter) = (Vec::new(), 0, 0);
    for original in fs::read(made_by_ffmpeg("in.ts", video))
        .unwrap()
        .chunks(PACKET)
    {
        let pid = u16::from_be_bytes([original[1], original[2]]) & 0x1fff;
        if pid == PMT_PID {
            let table = &original[5..4 + usize::from(original[7])];
            let mut table = [&table[..10], b"\xf0\x06\x05\x04CUEI", &table[12..]].concat();
            table.extend([
                0x86,
                0xe0 | (SPLICE_PID >> 8) as u8,
                SPLICE_PID as u8,
                0xf0,
                0,
            ]);
            out.extend(packet(pid, original[3], &sealed(table)));
            continue;
        }
        if pid == 0x100 && original[1] & 0x40 != 0 {
            for (_, section) in sections.iter().filter(|(second, _)| second * 10 == frames) {
                out.extend(packet(SPLICE_PID, counter, section));
                counter += 1;
            }
            frames += 1;
        }
        out.extend(original);
    }
    out
}

fn events_of(mpd: &Path) -> Vec<(Option<ClockTime>, Option<ClockTime>, Vec<u8>)> {
    let run = Run::to_end(&format!(
        "livedashsrc location={} ! fakesink",
        mpd.display()
    ));
    let structures = run.structures(TimedEvent::NAME);
    let events = structures
        .iter()
        .filter_map(|it| TimedEvent::from_structure(it));
    events
        .filter(|it| it.scheme_id_uri == SCHEME)
        .map(|it| (it.running_time, it.duration, it.data))
        .collect()
}

#[test]
fn splices_in_a_transport_stream_come_back_once_with_their_time_and_bytes() {
    let at = |millis: u64| flagged(FIRST_PTS + millis * 90);
    let insert = [
        &[0, 0, 0, 7, 0x7f, 0xef][..],
        &at(5300),
        &flagged(30 * 90_000),
        &[0, 1, 0, 0],
    ]
    .concat();
    let insert = section(5, &insert, &[]);
    // Half a minute ahead, for which the demuxer gives no running time.
    let signal = section(
        6,
        &at(37_000),
        b"\x02\x14CUEI\0\0\0\x01\x7f\xff\0\0\x01\x5f\x90\0\0\x34\0\0",
    );
    let heartbeat = section(0, &[], &[]);
    let folder = tempfile::tempdir().unwrap();
    let (input, mpd) = (
        folder.path().join("in.ts"),
        folder.path().join("out/live.mpd"),
    );
    fs::write(
        &input,
        transport_stream(&[(2, &insert), (3, &heartbeat), (4, &insert), (7, &signal)]),
    )
    .unwrap();

    let sink = Run::to_end(&format!(
        "filesrc location={} ! tsdemux send-scte35-events=true ! h264parse ! livedashsink dynamic=false location={}",
        input.display(),
        mpd.display()
    ));
    assert_eq!(sink.warnings(), [""; 0]);
    let text = fs::read_to_string(&mpd).unwrap();
    assert_valid_mpd(&text);
    assert!(
        text.contains(&format!("<InbandEventStream schemeIdUri=\"{SCHEME}\"")),
        "{text}"
    );
    let millis = |millis| Some(ClockTime::from_mseconds(millis));
    assert_eq!(
        events_of(&mpd),
        [
            (millis(5300), millis(30_000), insert.clone()),
            (millis(37_000), millis(1000), signal)
        ]
    );

    // A viewer who joins at 20 s starts with the eleventh segment.
    let late = text.replace(r#"startNumber="1""#, r#"startNumber="11" endNumber="20""#);
    assert_ne!(late, text);
    fs::write(&mpd, late).unwrap();
    assert_eq!(events_of(&mpd)[0].2, insert);
}
