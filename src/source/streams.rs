//! The player's streams as GStreamer describes them: collections, tags and caps.

use crate::caps;
use crate::media::{Codec, MediaKind};
use crate::play::StreamInfo;

pub fn recording_caps() -> gst::Caps {
    gst::Caps::builder("video/quicktime")
        .field("variant", "iso-fragmented")
        .build()
}

pub fn template_caps(kind: MediaKind) -> gst::Caps {
    let mut caps = match kind {
        MediaKind::Video => caps::video_caps(),
        MediaKind::Audio => caps::audio_caps(),
        MediaKind::Text => caps::subtitle_caps(),
    };
    if kind == MediaKind::Audio {
        caps.merge(caps::mp3_caps());
    }
    if kind != MediaKind::Text {
        caps.merge(gst::Caps::new_empty_simple(super::protection::MEDIA_TYPE));
    }
    caps.merge(recording_caps());
    caps
}

/// What can be told before the init segment is fetched.
fn rough_caps(info: &StreamInfo) -> Option<gst::Caps> {
    let name = match info.codec? {
        Codec::Avc1 | Codec::Avc3 => "video/x-h264",
        Codec::Hvc1 | Codec::Hev1 => "video/x-h265",
        Codec::Av1 => "video/x-av1",
        Codec::Vp9 => "video/x-vp9",
        Codec::Aac => {
            return Some(
                gst::Caps::builder("audio/mpeg")
                    .field("mpegversion", 4)
                    .build(),
            );
        }
        Codec::Mp3 => return Some(caps::mp3_caps()),
        Codec::Opus => "audio/x-opus",
        Codec::Ac3 => "audio/x-ac3",
        Codec::Eac3 => "audio/x-eac3",
        Codec::Flac => "audio/x-flac",
        Codec::WebVtt => "application/x-subtitle-vtt",
        Codec::Ttml => "application/ttml+xml",
    };
    let size = info
        .size
        .and_then(|(width, height)| i32::try_from(width).ok().zip(i32::try_from(height).ok()));
    let caps = gst::Caps::builder(name)
        .field_if_some("width", size.map(|it| it.0))
        .field_if_some("height", size.map(|it| it.1));
    Some(caps.build())
}

/// GLib's strings end at the first NUL.
pub fn without_nul(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

fn tags(info: &StreamInfo) -> gst::TagList {
    let mut list = gst::TagList::new();
    let tags = list.make_mut();
    let mode = gst::TagMergeMode::Replace;
    let text = |text: &Option<String>| text.as_deref().filter(|it| !it.is_empty()).map(without_nul);
    tags.add::<gst::tags::ContainerFormat>(&"MPEG-DASH", mode);
    if let Some(language) = text(&info.language) {
        tags.add::<gst::tags::LanguageCode>(&language.as_str(), mode);
    }
    if let Some(label) = text(&info.label) {
        tags.add::<gst::tags::Title>(&label.as_str(), mode);
    }
    if let Some(role) = text(&info.role) {
        tags.add::<gst::tags::Description>(&role.as_str(), mode);
    }
    if let Ok(bandwidth @ 1..) = u32::try_from(info.bandwidth) {
        tags.add::<gst::tags::MaximumBitrate>(&bandwidth, mode);
    }
    list
}

/// Streams that `earlier` has keep their objects.
pub fn collection(
    prefix: &str,
    infos: &[StreamInfo],
    earlier: Option<&gst::StreamCollection>,
) -> gst::StreamCollection {
    let streams = infos.iter().map(|info| {
        earlier.and_then(|it| find(it, info)).unwrap_or_else(|| {
            let (kind, mut flags) = match info.kind {
                MediaKind::Video => (gst::StreamType::VIDEO, gst::StreamFlags::empty()),
                MediaKind::Audio => (gst::StreamType::AUDIO, gst::StreamFlags::empty()),
                MediaKind::Text => (gst::StreamType::TEXT, gst::StreamFlags::SPARSE),
            };
            flags.set(gst::StreamFlags::SELECT, info.is_default);
            let stream = gst::Stream::new(
                Some(&format!("{prefix}/{}", info.id)),
                rough_caps(info).as_ref(),
                kind,
                flags,
            );
            stream.set_tags(Some(&tags(info)));
            stream
        })
    });
    gst::StreamCollection::builder(Some(prefix))
        .streams(streams)
        .build()
}

pub fn find(collection: &gst::StreamCollection, info: &StreamInfo) -> Option<gst::Stream> {
    collection.iter().find(|stream| {
        stream
            .stream_id()
            .is_some_and(|id| id.rsplit('/').next() == Some(&info.id))
    })
}
