//! The `moov` descriptions that stand in for the MPD.

use bytes::Bytes;

use super::lane::Lane;
use super::record::Record;
use super::{Config, Descriptions};
use crate::mp4::{DescribedTrack, Description, write_description};

/// Why one start time and one segment duration no longer locate every segment, if they do not.
pub(super) fn obstacle(record: &Record) -> Option<&'static str> {
    let period = record.periods.back()?;
    if period.timeline {
        Some("the keyframes are irregular, so the segments need a timeline")
    } else if period.id > 0 {
        Some("the presentation has more than one Period")
    } else {
        None
    }
}

/// The path and the content of each description.
pub(super) fn build(record: &Record, lanes: &[Lane], config: &Config) -> Vec<(String, Bytes)> {
    let Some(period) = record.periods.back() else {
        return Vec::new();
    };
    let separate = lanes.iter().zip(&period.representations);
    let tracks = separate.filter_map(|(lane, rep)| {
        let carried = lane.tracks.first().filter(|_| rep.components.is_empty())?;
        let path = record.segment_path(&rep.id, "{index}");
        Some(DescribedTrack {
            track: carried.track.clone(),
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
            created: record.availability_start,
            segment_duration: period.step,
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
