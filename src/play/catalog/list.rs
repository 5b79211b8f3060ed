//! The streams that a viewer chooses among. A stream outlives Periods: in each, it is the
//! AdaptationSet that is most like it.

use std::cmp::Reverse;
use std::sync::Arc;

use super::language::language_of;
use super::offer::{content, kind_named};
use crate::media::{Codec, MediaKind};
use crate::mpd::{AdaptationSet, Period};
use crate::play::kind_name;
use crate::play::output::StreamInfo;

/// Each may become a pad with a thread.
pub const MAX_STREAMS: usize = 256;

/// One kind of media in one AdaptationSet.
#[derive(Clone, Debug)]
struct Offer {
    set: usize,
    info: StreamInfo,
    /// The greater is the better default.
    rank: (u32, bool),
    /// It is in group 0 and multiplexed.
    is_multiplex: bool,
}

/// Where a stream is in one Period, as indices of AdaptationSets.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Placement {
    pub set: Option<usize>,
    /// Multiplexes that carry this kind of media together with the rest.
    pub multiplexes: Vec<usize>,
}

#[derive(Debug)]
pub struct StreamList {
    unshowable: Vec<Codec>,
    list: Vec<StreamInfo>,
    /// The list has grown since that was last asked.
    changed: bool,
}

impl StreamList {
    pub fn new(unshowable: Vec<Codec>) -> Self {
        Self {
            unshowable,
            list: Vec::new(),
            changed: false,
        }
    }

    pub fn list(&self) -> &[StreamInfo] {
        &self.list
    }

    pub fn has_changed(&self) -> bool {
        self.changed
    }

    /// The list, if it has grown since the last call.
    pub fn take_news(&mut self) -> Option<Vec<StreamInfo>> {
        std::mem::take(&mut self.changed).then(|| self.list.clone())
    }

    /// Adds the streams that a Period brings. Returns why the rest of it cannot be played.
    pub fn absorb(&mut self, period: &Period) -> Vec<String> {
        let mut skipped = Vec::new();
        if let Some(href) = period
            .href
            .as_ref()
            .filter(|_| period.adaptation_sets.is_empty())
        {
            let href = href.split('?').next().unwrap_or_default();
            skipped.push(format!(
                "the Period at {href} is skipped: XLink is not supported"
            ));
        }
        let (offers, _) = offers(period, &mut skipped);
        let taken = self.assign(&offers);
        // A Period's only audio, such as an advert's, goes to the streams that exist.
        let is_audio = |info: &StreamInfo| info.kind == MediaKind::Audio;
        let has_audio = self.list.iter().any(is_audio);
        let is_shared = has_audio && offers.iter().filter(|it| is_audio(&it.info)).count() == 1;
        for (_, offer) in offers.iter().enumerate().filter(|(index, it)| {
            !(taken.contains(&Some(*index)) || is_shared && is_audio(&it.info))
        }) {
            if let Some(codec) = offer.info.codec.filter(|it| self.unshowable.contains(it)) {
                let id = &offer.info.representation;
                skipped.push(format!(
                    "Representation {id} is skipped: no parser for {codec:?} has a rank"
                ));
                continue;
            }
            if self.list.len() == MAX_STREAMS {
                skipped.push(format!(
                    "streams beyond the limit of {MAX_STREAMS} are skipped"
                ));
                break;
            }
            let kind = offer.info.kind;
            let ordinal = self.list.iter().filter(|it| it.kind == kind).count();
            self.list.push(StreamInfo {
                id: format!("{}-{ordinal}", kind_name(kind)).into(),
                is_default: ordinal == 0,
                ..offer.info.clone()
            });
            self.changed = true;
        }
        skipped
    }

    /// With `substitute`, a stream that the Period lacks is replaced by the best of its kind.
    pub fn place(&self, period: &Period, stream: &StreamInfo, substitute: bool) -> Placement {
        let (offers, multiplexes) = offers(period, &mut Vec::new());
        let index = self.list.iter().position(|it| it.id == stream.id);
        let own = index.and_then(|index| offers.get((*self.assign(&offers).get(index)?)?));
        let of_kind = |offer: &&Offer| offer.info.kind == stream.kind;
        let offer = own.or_else(|| offers.iter().find(of_kind).filter(|_| substitute));
        // Where there is a choice of language, a multiplex stands in only for the one it carries.
        let is_only = offers.iter().filter(of_kind).count() == 1;
        let carries = |it: &&Offer| match (&it.info.language, &stream.language) {
            (Some(carried), Some(wanted)) => is_only || language_of(carried) == language_of(wanted),
            _ => stream.is_default,
        };
        Placement {
            set: offer.map(|it| it.set),
            multiplexes: multiplexes
                .iter()
                .filter(of_kind)
                .filter(carries)
                .map(|it| it.set)
                .collect(),
        }
    }

    /// For each stream the index of its offer, likest pairs first.
    fn assign(&self, offers: &[Offer]) -> Vec<Option<usize>> {
        let mut pairs = Vec::new();
        let language = |info: &StreamInfo| info.language.as_deref().map(language_of);
        let languages = Vec::from_iter(offers.iter().map(|it| language(&it.info)));
        for (stream, info) in self.list.iter().enumerate() {
            let own = language(info);
            let alike =
                offers
                    .iter()
                    .zip(&languages)
                    .enumerate()
                    .filter_map(|(offer, (it, other))| {
                        Some((
                            Reverse(likeness(info, &it.info, own == *other)?),
                            stream,
                            offer,
                        ))
                    });
            pairs.extend(alike);
        }
        pairs.sort_unstable();
        let mut taken = vec![None; self.list.len()];
        for (_, stream, offer) in pairs {
            if taken[stream].is_none() && !taken.contains(&Some(offer)) {
                taken[stream] = Some(offer);
            }
        }
        taken
    }
}

/// `None` if one cannot go on as the other.
fn likeness(a: &StreamInfo, b: &StreamInfo, is_one_language: bool) -> Option<[bool; 6]> {
    let languages_clash = a.kind != MediaKind::Video
        && a.language.is_some()
        && b.language.is_some()
        && !is_one_language;
    (a.kind == b.kind && !languages_clash).then(|| {
        [
            is_one_language,
            a.role == b.role,
            a.language == b.language,
            a.representation == b.representation,
            a.codec == b.codec,
            a.set_id == b.set_id,
        ]
    })
}

/// A Period's offers, best defaults first, and apart from them the multiplexes that only repeat them.
fn offers(period: &Period, skipped: &mut Vec<String>) -> (Vec<Offer>, Vec<Offer>) {
    let mut all = Vec::new();
    for (index, set) in period.adaptation_sets.iter().enumerate() {
        if all.len() <= MAX_STREAMS {
            offers_of_set(index, set, &mut all, skipped);
        }
    }
    all.sort_by_key(|offer| (offer.info.kind, Reverse(offer.rank)));
    let separate: Vec<_> = all
        .iter()
        .filter(|it| !it.is_multiplex)
        .map(|it| it.info.kind)
        .collect();
    all.into_iter()
        .partition(|it| !it.is_multiplex || !separate.contains(&it.info.kind))
}

fn offers_of_set(
    index: usize,
    set: &AdaptationSet,
    offers: &mut Vec<Offer>,
    skipped: &mut Vec<String>,
) {
    let mut best: Vec<Offer> = Vec::new();
    for representation in &set.representations {
        let common = representation.common.inherit(&set.common);
        let content = match content(set, representation, &common) {
            Ok(content) => content,
            Err(why) => {
                let text = format!("Representation {} is skipped: {why}", representation.id);
                // One line for each cause in a set is enough.
                if skipped.len() < MAX_STREAMS
                    && skipped.last().is_none_or(|last| !last.ends_with(&why))
                {
                    skipped.push(text);
                }
                continue;
            }
        };
        for &(kind, codec) in &content.tracks {
            if best
                .iter()
                .any(|it| it.info.kind == kind && it.info.bandwidth >= representation.bandwidth)
            {
                continue;
            }
            let component = set
                .content_components
                .iter()
                .find(|it| it.content_type.as_deref().and_then(kind_named) == Some(kind));
            let language = component
                .and_then(|it| it.lang.as_ref())
                .or(set.lang.as_ref());
            let role = set.roles.iter().find_map(|it| it.value.clone());
            best.retain(|it| it.info.kind != kind);
            best.push(Offer {
                set: index,
                rank: (
                    common.selection_priority.unwrap_or(1),
                    role.as_deref().is_none_or(|role| role == "main"),
                ),
                is_multiplex: set.group == Some(0) && content.tracks.len() > 1,
                info: StreamInfo {
                    id: Arc::default(),
                    kind,
                    codec,
                    language: language
                        .filter(|it| !it.is_empty() && *it != "und")
                        .cloned(),
                    role,
                    label: common.labels.first().map(|it| it.text.clone()),
                    bandwidth: representation.bandwidth,
                    size: common
                        .width
                        .zip(common.height)
                        .filter(|_| kind == MediaKind::Video),
                    representation: representation.id.clone(),
                    is_default: false,
                    set_id: set.id.clone(),
                },
            });
        }
    }
    offers.extend(best);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mpd::Mpd;

    #[test]
    fn each_kind_of_stream_takes_the_language_of_its_content_component() {
        for (kind, codecs) in [("video", "avc1"), ("audio", "mp4a"), ("text", "wvtt")] {
            let mpd = format!(
                r#"<MPD><Period><AdaptationSet lang="en" codecs="{codecs}">
                   <ContentComponent contentType="{kind}" lang="fr"/>
                   <Representation id="1" bandwidth="1"/></AdaptationSet></Period></MPD>"#
            );
            let mpd = Mpd::parse(mpd.as_bytes()).unwrap();
            let (found, _) = offers(&mpd.periods[0], &mut Vec::new());
            assert_eq!(found[0].info.language.as_deref(), Some("fr"), "{kind}");
        }
    }
}
