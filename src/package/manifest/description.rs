//! The `moov` descriptions that stand in for the MPD.

use bytes::Bytes;

use crate::mp4::{DescribedTrack, Description, Track, write_description};
use crate::package::config::{Config, Descriptions};
use crate::package::state::PresentationState;

/// Why one start time and one segment duration no longer locate every segment, if they do not.
pub(super) fn obstacle(state: &PresentationState) -> Option<&'static str> {
    let period = state.periods.back()?;
    if period.timeline {
        Some("the keyframes are irregular, so the segments need a timeline")
    } else if period.id > 0 {
        Some("the presentation has more than one Period")
    } else {
        None
    }
}

/// The path and the content of each description. `tracks` are the first of each Representation.
pub(super) fn build(
    state: &PresentationState,
    tracks: &[Track],
    config: &Config,
) -> Vec<(String, Bytes)> {
    let Some(period) = state.periods.back() else {
        return Vec::new();
    };
    let separate = tracks.iter().zip(&period.representations);
    let separate = separate.filter(|(_, rep)| rep.components.is_empty());
    let tracks = separate.filter_map(|(track, rep)| {
        let path = rep.segment_path(&state.token, "{index}");
        Some(DescribedTrack {
            track: track.clone(),
            url_template: match config.descriptions {
                Descriptions::PerRepresentation => path.split_once('/')?.1.to_owned(),
                _ => path,
            },
            alternate_group: u16::try_from(rep.set + 1).unwrap_or(0),
            bandwidth: rep.bandwidth,
            id: rep.id.clone(),
        })
    });
    let describe = |tracks| {
        write_description(&Description {
            created: state.first_start(),
            segment_duration: period.segment_duration,
            tracks,
        })
    };
    match config.descriptions {
        Descriptions::None => Vec::new(),
        Descriptions::Single => {
            vec![(format!("{}.mp4", config.stem()), describe(tracks.collect()))]
        }
        Descriptions::PerRepresentation => tracks
            .map(|track| {
                (
                    format!("{}/description.mp4", track.id),
                    describe(vec![track]),
                )
            })
            .collect(),
    }
}
