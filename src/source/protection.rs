//! Hands encrypted samples to a decryptor downstream, in the way that `qtdemux` does.

use gst::prelude::*;
use uuid::Uuid;

use super::session::Session;
use crate::media::{Protection, SampleProtection, SystemData, SystemDataOrigin};
use crate::play::PadId;

pub const MEDIA_TYPE: &str = "application/x-cenc";
/// The context by which an application chooses among the DRM systems.
const PREFERENCE: &str = "drm-preferred-decryption-system-id";

pub fn event(system: &SystemData) -> gst::Event {
    let origin = match system.origin {
        SystemDataOrigin::Mpd => "dash/mpd",
        SystemDataOrigin::Init => "isobmff/moov",
        SystemDataOrigin::Fragment => "isobmff/moof",
    };
    let (id, data) = (
        system.system.to_string(),
        gst::Buffer::from_slice(system.data.clone()),
    );
    gst::event::Protection::builder(&id, &data)
        .origin(origin)
        .build()
}

/// The caps of `clear` media that is still encrypted. The application is asked which system it
/// prefers.
pub fn caps(mut clear: gst::Caps, protection: &Protection, element: &gst::Element) -> gst::Caps {
    let mut ids = Vec::from_iter(protection.systems.iter().map(|it| it.system.to_string()));
    let mut seen = std::collections::HashSet::new();
    ids.retain(|it| seen.insert(it.clone()));
    let preferred = preference(element, protection, &ids).filter(|it| ids.contains(it));
    let system = preferred
        .or_else(|| installed(&ids))
        .or(ids.into_iter().next());
    for fields in clear.make_mut().iter_mut() {
        fields.set("original-media-type", fields.name().to_string());
        fields.set_name(MEDIA_TYPE);
        fields.set("cipher-mode", protection.scheme.name());
        fields.set_if_some("protection-system", system.as_ref());
    }
    clear
}

fn preference(element: &gst::Element, protection: &Protection, ids: &[String]) -> Option<String> {
    if element.context(PREFERENCE).is_none() {
        let events = gst::List::new(protection.systems.iter().map(event));
        let mut message = gst::message::NeedContext::builder(PREFERENCE)
            .src(element)
            .build();
        if let Some(fields) = message.get_mut().map(|it| it.structure_mut()) {
            fields.set("available-stream-encryption-systems", ids.to_vec());
            fields.set("stream-encryption-events", events);
        }
        let _ = element.post_message(message);
    }
    let context = element.context(PREFERENCE)?;
    let id: String = context.structure().get("decryption-system-id").ok()?;
    Some(id.to_ascii_lowercase())
}

fn decryptors() -> impl Iterator<Item = gst::ElementFactory> {
    let kind = gst::ElementFactoryType::DECRYPTOR;
    gst::ElementFactory::factories_with_type(kind, gst::Rank::MARGINAL).into_iter()
}

/// The first of these systems for which a decryptor is installed.
fn installed(ids: &[String]) -> Option<String> {
    let is_taken = |id: &&String| {
        let caps = gst::Caps::builder(MEDIA_TYPE).field("protection-system", id);
        has_decryptor(&caps.build())
    };
    ids.iter().find(is_taken).cloned()
}

/// Whether the pad leads, perhaps through queues, to a bin that plugs parsers or decoders.
pub fn feeds_autoplugger(pad: &gst::Pad) -> bool {
    let next = |pad: &gst::Pad| pad.peer()?.parent_element();
    let chain = std::iter::successors(next(pad), |it| next(&it.static_pad("src")?));
    let mut factories = chain.take(8).filter_map(|it| it.factory());
    factories.any(|it| matches!(it.klass(), "Generic/Bin/Decoder" | "Generic/Bin/Parser"))
}

pub fn has_decryptor(caps: &gst::Caps) -> bool {
    decryptors().any(|it| it.can_sink_any_caps(caps))
}

/// `sample` is `None` for one in a clear lead.
pub fn add_meta(
    buffer: &mut gst::BufferRef,
    track: &Protection,
    sample: Option<&SampleProtection>,
) {
    let encryption = sample.map_or(&track.default, |it| &it.encryption);
    let subsamples = sample.map_or(&[][..], |it| &it.subsamples);
    let table = Vec::from_iter(subsamples.iter().flat_map(|it| it.to_bytes()));
    let iv = sample.map(SampleProtection::iv).unwrap_or_default();
    let info = gst::Structure::builder(MEDIA_TYPE)
        .field("encrypted", sample.is_some() && encryption.is_protected)
        .field("cipher-mode", track.scheme.name())
        .field("kid", gst::Buffer::from_slice(encryption.kid.into_bytes()))
        .field("iv_size", iv.bytes().len() as u32)
        .field_if(
            "constant_iv_size",
            iv.bytes().len() as u32,
            encryption.iv_size == 0,
        )
        .field("iv", gst::Buffer::from_slice(iv.bytes().to_vec()))
        .field("crypt_byte_block", u32::from(encryption.pattern.0))
        .field("skip_byte_block", u32::from(encryption.pattern.1))
        .field("subsample_count", subsamples.len() as u32)
        .field_if(
            "subsamples",
            gst::Buffer::from_slice(table),
            !subsamples.is_empty(),
        );
    gst::ProtectionMeta::add(buffer, info.build());
}

pub fn post_missing_key(session: &Session, pad: PadId, kid: Uuid) {
    let text = format!(
        "{pad} is encrypted, and there is no key for the KID {kid}: it is not among keys, no \
         ClearKey server has given it, and there is no decryptor downstream"
    );
    session.fail(gst::StreamError::DecryptNokey, &text);
}
