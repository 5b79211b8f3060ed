//! A `moov` description, restated as the MPD that it stands for.

use std::collections::HashMap;
use std::sync::Arc;

use crate::mp4::{Init, InitTrack};
use crate::mpd::{AdaptationSet, Common, Mpd, Period, Representation, SegmentInfo};
use crate::time::Ticks;

const INDEX: &str = "{index}";

/// What initializes each Representation, by its id.
pub type Described = HashMap<String, Arc<Init>>;

/// Tracks that cannot be played are named in `skipped`.
pub fn restate(init: &Init, skipped: &mut Vec<String>) -> Result<(Mpd, Described), &'static str> {
    let templated = || {
        (init.tracks.iter()).filter_map(|track| {
            Some((
                track,
                track
                    .url_template
                    .as_ref()
                    .filter(|it| it.contains(INDEX))?,
            ))
        })
    };
    if templated().next().is_none() {
        return Err(
            "it is MP4, but no track has a URL template with {index}, so it is no description",
        );
    }
    let duration = (init.segment_duration.filter(|it| it.value > 0))
        .ok_or("the description does not state the segment duration")?;
    let mut described = Described::new();
    let mut sets: Vec<(&InitTrack, AdaptationSet)> = Vec::new();
    for (track, template) in templated() {
        let name = track
            .name
            .clone()
            .filter(|name| !described.contains_key(name));
        let id = name.unwrap_or_else(|| format!("track-{}", track.id));
        let representation = match representation(track, id.clone(), template, duration) {
            Ok(representation) => representation,
            Err(why) => {
                skipped.push(format!("track {} is skipped: {why}", track.id));
                continue;
            }
        };
        described.insert(id, Arc::new(init.only(track.id)));
        let is_alternative = |other: &InitTrack| {
            track.alternate_group != 0
                && (other.alternate_group, other.kind, &other.language)
                    == (track.alternate_group, track.kind, &track.language)
        };
        match sets.iter_mut().find(|(other, _)| is_alternative(other)) {
            Some((_, set)) => set.representations.push(representation),
            None => sets.push((
                track,
                AdaptationSet {
                    lang: track.language.clone(),
                    representations: vec![representation],
                    ..AdaptationSet::default()
                },
            )),
        }
    }
    let mpd = Mpd {
        dynamic: true,
        availability_start_time: init.created,
        periods: vec![Period {
            adaptation_sets: sets.into_iter().map(|(_, set)| set).collect(),
            ..Period::default()
        }],
        ..Mpd::default()
    };
    Ok((mpd, described))
}

fn representation(
    track: &InitTrack,
    id: String,
    template: &str,
    duration: Ticks,
) -> Result<Representation, String> {
    let format = track.format().map_err(ToString::to_string)?;
    Ok(Representation {
        id,
        bandwidth: track.bandwidth.unwrap_or(0),
        common: Common {
            codecs: Some(format.codec_string()),
            width: format.video().map(|video| video.width),
            height: format.video().map(|video| video.height),
            ..Common::default()
        },
        segments: Some(SegmentInfo {
            timescale: Some(duration.scale),
            duration: Some(duration.value.unsigned_abs()),
            media: Some(template.replace('$', "$$").replace(INDEX, "$Number$")),
            ..SegmentInfo::default()
        }),
        ..Representation::default()
    })
}
