//! Reads the fields of caps, and words what is wrong with them.

use bytes::Bytes;

use crate::media::Error;

pub(super) fn unsupported(fields: &gst::StructureRef) -> Error {
    Error::new(format!("these caps are not supported: {fields}"))
}

/// `parser` is the element that would supply the field.
pub(super) fn missing(fields: &gst::StructureRef, field: &str, parser: &str) -> Error {
    Error::new(format!(
        "the {} caps have no {field}; put {parser} before the sink",
        fields.name()
    ))
}

pub(super) fn bytes_of(buffer: &gst::BufferRef) -> Option<Bytes> {
    Some(Bytes::copy_from_slice(&buffer.map_readable().ok()?))
}

pub(super) fn codec_data(fields: &gst::StructureRef) -> Option<Bytes> {
    bytes_of(fields.get::<&gst::BufferRef>("codec_data").ok()?)
}

pub(super) fn positive(fields: &gst::StructureRef, name: &str) -> Option<u32> {
    u32::try_from(fields.get::<i32>(name).ok()?)
        .ok()
        .filter(|&value| value != 0)
}

pub(super) fn to_int(value: u32) -> i32 {
    i32::try_from(value).unwrap_or(i32::MAX)
}
