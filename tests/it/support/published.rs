//! What an MPD that the sink has published names.

use std::fs;
use std::path::{Path, PathBuf};

use gstlivedash::mpd::{Addressing, Mpd, Presentation, Segment};
use url::Url;

/// `None` before the first MPD. Its URLs lead to files.
pub fn in_folder(folder: &Path) -> Option<Presentation> {
    let path = folder.join("live.mpd");
    let mpd = Mpd::parse(&fs::read(&path).ok()?).unwrap();
    Some(Presentation::new(mpd, Url::from_file_path(path).unwrap()))
}

/// Every Representation of every Period that has started.
pub fn tracks(presentation: &Presentation) -> Vec<Addressing> {
    let mut tracks = Vec::new();
    for (p, period) in presentation.mpd().periods.iter().enumerate() {
        for (s, set) in period.adaptation_sets.iter().enumerate() {
            let all = (0..set.representations.len()).filter(|_| presentation.span(p).is_some());
            tracks.extend(all.map(|r| presentation.addressing(p, s, r).unwrap()));
        }
    }
    tracks
}

/// It never ends for an open Period with a constant segment duration.
pub fn segments(track: &Addressing) -> impl Iterator<Item = Segment> {
    std::iter::successors(track.first(), |segment| track.next(segment))
}

pub fn init_file(track: &Addressing) -> PathBuf {
    track.init(0).unwrap().unwrap().url.to_file_path().unwrap()
}

pub fn file(track: &Addressing, segment: &Segment) -> PathBuf {
    track.media(segment, 0).unwrap().url.to_file_path().unwrap()
}
