//! Which AdaptationSets and Representations can be played, and as what.

use crate::media::{Codec, MediaKind};
use crate::mpd::{AdaptationSet, Common, Descriptor, Representation, scheme};

/// Essential properties that ask nothing of a source that hands samples to a decoder.
const HARMLESS: &[&str] = &[
    "urn:mpeg:mpegB:cicp:",
    "urn:mpeg:dash:adaptation-set-switching:",
    "urn:dvb:dash:lowlatency:critical:",
    scheme::LAST_SEGMENT_NUMBER,
];

/// What a playable Representation holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Content {
    /// More than one if it is multiplexed. A codec is `None` if the MPD does not name it.
    pub tracks: Vec<(MediaKind, Option<Codec>)>,
    /// Its segments are plain WebVTT or TTML files.
    pub sidecar: bool,
}

impl Content {
    pub fn codec(&self, kind: MediaKind) -> Option<Option<Codec>> {
        self.tracks
            .iter()
            .find(|track| track.0 == kind)
            .map(|track| track.1)
    }
}

/// Why these essential properties rule something out, if they do.
pub fn objection(essential: &[Descriptor]) -> Option<String> {
    let is_known = |it: &&Descriptor| {
        it.is_url_query()
            || it.scheme_id_uri == crate::mpd::scheme::MULTIPLEX
            || HARMLESS
                .iter()
                .any(|known| it.scheme_id_uri.starts_with(known))
    };
    // Of those that share an id, one is enough.
    let is_excused = |it: &&Descriptor| {
        it.id.is_some()
            && essential
                .iter()
                .filter(is_known)
                .any(|other| other.id == it.id)
    };
    let unknown = essential
        .iter()
        .find(|it| !is_known(it) && !is_excused(it))?;
    Some(match unknown.scheme_id_uri.as_str() {
        scheme::TRICK_MODE => "it is for trick modes".to_owned(),
        other => format!("it has the unknown essential property {other}"),
    })
}

pub fn kind_named(name: &str) -> Option<MediaKind> {
    match name {
        "video" => Some(MediaKind::Video),
        "audio" => Some(MediaKind::Audio),
        "text" => Some(MediaKind::Text),
        _ => None,
    }
}

/// `common` has inherited from the set. The error says why the Representation cannot be played.
pub fn content(
    set: &AdaptationSet,
    representation: &Representation,
    common: &Common,
) -> Result<Content, String> {
    let mime = common
        .mime_type
        .as_deref()
        .unwrap_or_default()
        .to_ascii_lowercase();
    let mime = mime.split(';').next().unwrap_or_default().trim();
    let (top_level, container) = mime.split_once('/').unwrap_or_default();
    if top_level == "image" {
        return Err("it holds thumbnails".into());
    } else if !representation.dependency_ids.is_empty() {
        return Err("it depends on another Representation".into());
    } else if let Some(objection) = objection(&common.essential_properties) {
        return Err(objection);
    }
    let sidecar = |codec| Content {
        tracks: vec![(MediaKind::Text, Some(codec))],
        sidecar: true,
    };
    match container {
        "vtt" => return Ok(sidecar(Codec::WebVtt)),
        "ttml+xml" => return Ok(sidecar(Codec::Ttml)),
        "mp4" | "iso.segment" | "3gpp" | "" => {}
        _ => {
            return Err(format!(
                "it is {mime}, and only fragmented MP4 is supported"
            ));
        }
    }
    let named = common.codecs.as_deref().unwrap_or_default().trim();
    let mut tracks: Vec<_> = if named.is_empty() {
        let components = set
            .content_components
            .iter()
            .filter_map(|it| it.content_type.as_deref());
        let names = components
            .chain(set.content_type.as_deref())
            .chain([top_level]);
        let count = set.content_components.len().max(1);
        names
            .filter_map(kind_named)
            .take(count)
            .map(|kind| (kind, None))
            .collect()
    } else {
        let codecs = named.split(',').filter_map(Codec::from_codec_string);
        codecs.map(|codec| (codec.kind(), Some(codec))).collect()
    };
    tracks.sort_by_key(|track| track.0);
    tracks.dedup_by_key(|track| track.0);
    match tracks.is_empty() {
        true if named.is_empty() => Err("it has neither a codec nor a content type".into()),
        true => Err(format!("the codec {named} is not supported")),
        false => Ok(Content {
            tracks,
            sidecar: false,
        }),
    }
}
