//! SCTE-35 sections, and `threefive` as an independent decoder.

use std::process::Command;

use super::process::Process;
use super::tool;

/// Fills in a section's length, and appends its checksum.
pub fn sealed(mut section: Vec<u8>) -> Vec<u8> {
    section[2] = section.len() as u8 + 1;
    let shift = |crc: u32, _| (crc << 1) ^ ((crc >> 31) * 0x04c1_1db7);
    let crc = section.iter().fold(u32::MAX, |crc, &byte| {
        (0..8).fold(crc ^ (u32::from(byte) << 24), shift)
    });
    section.extend(crc.to_be_bytes());
    section
}

pub fn section(command: u8, body: &[u8], descriptors: &[u8]) -> Vec<u8> {
    let header = [
        0xfc,
        0x30,
        0,
        0,
        0,
        0,
        0,
        0,
        0,
        0,
        0xff,
        0xf0,
        body.len() as u8,
        command,
    ];
    sealed([&header, body, &[0, descriptors.len() as u8], descriptors].concat())
}

/// `splice_time` and `break_duration` both put seven set bits before 33 bits of time.
pub fn flagged(ticks: u64) -> Vec<u8> {
    (0xfe << 32 | ticks).to_be_bytes()[3..].to_vec()
}

/// A `splice_insert` for at once. It leaves the network if it has a length in seconds.
pub fn splice_insert(event: u8, seconds: Option<u64>) -> Vec<u8> {
    let flags = if seconds.is_some() { 0xff } else { 0x5f };
    let duration = seconds.map_or(Vec::new(), |it| flagged(it * 90_000));
    let body = [&[0, 0, 0, event, 0x7f, flags][..], &duration, &[0, 1, 0, 0]];
    section(5, &body.concat(), &[])
}

/// A `time_signal` with a segmentation descriptor for each event id and type.
pub fn time_signal(segmentations: &[(u8, u8)]) -> Vec<u8> {
    let descriptor = |&(event, kind): &(u8, u8)| {
        [
            &b"\x02\x0fCUEI\0\0\0"[..],
            &[event, 0x7f, 0xbf, 0, 0, kind, 0, 0],
        ]
        .concat()
    };
    section(
        6,
        &[0x7f],
        &Vec::from_iter(segmentations.iter().flat_map(descriptor)),
    )
}

/// `cue` is in base64, or in hexadecimal after `0x`.
pub fn decoded_by_threefive(cue: &str) -> serde_json::Value {
    let code = "import sys, threefive; print(threefive.Cue(sys.argv[1]).json())";
    let mut python =
        Process::spawn(Command::new(tool("python/bin/python")).args(["-c", code, cue]));
    assert!(python.wait().success(), "{}", python.stderr());
    serde_json::from_str(&python.stdout()).unwrap()
}
