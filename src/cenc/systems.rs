//! The DRM systems that DASH-IF has registered and that matter here.

use uuid::{Uuid, uuid};

pub const CLEAR_KEY: Uuid = uuid!("e2719d58-a985-b3c9-781a-b030af78d30e");
/// The W3C's `pssh`, which lists only KIDs. Browsers take it for ClearKey.
pub const COMMON: Uuid = uuid!("1077efec-c0b2-4d02-ace3-3c1e52e2fb4b");
pub const WIDEVINE: Uuid = uuid!("edef8ba9-79d6-4ace-a3c8-27dcd51d21ed");
pub const PLAY_READY: Uuid = uuid!("9a04f079-9840-4286-ab92-e65be0885f95");
pub const FAIR_PLAY: Uuid = uuid!("94ce86fb-07ff-4f43-adb8-93d2fa968ca2");

pub fn name(system: Uuid) -> Option<&'static str> {
    Some(match system {
        CLEAR_KEY => "ClearKey",
        COMMON => "W3C Common",
        WIDEVINE => "Widevine",
        PLAY_READY => "PlayReady",
        FAIR_PLAY => "FairPlay",
        _ => return None,
    })
}

/// The system that a `pssh` box is for, if that is what these bytes are.
pub fn of_pssh(bytes: &[u8]) -> Option<Uuid> {
    let (size, rest) = bytes.split_first_chunk()?;
    let system = Uuid::from_slice(rest.strip_prefix(b"pssh")?.get(4..20)?).ok()?;
    (u32::from_be_bytes(*size) as usize == bytes.len()).then_some(system)
}

/// The W3C's `pssh` box for one key.
pub fn common_pssh(kid: Uuid) -> Vec<u8> {
    let head = b"\0\0\0\x34pssh\x01\0\0\0";
    let (count, no_data) = (1u32.to_be_bytes(), [0; 4]);
    [
        &head[..],
        COMMON.as_bytes(),
        &count,
        kid.as_bytes(),
        &no_data,
    ]
    .concat()
}
