//! Both elements as they are run in service: killed, short of space, watched, and for long.

mod crowd;
mod disks;
mod kills;
mod leaks;
mod log;
mod neighbours;
mod readers;
mod remote;
mod soak;
mod status_page;

use std::path::Path;

/// The types of a file's top-level boxes. Fails unless they fill the file exactly.
#[track_caller]
fn whole_boxes(path: &Path) -> Vec<String> {
    let bytes = std::fs::read(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    let (mut rest, mut types) = (bytes.as_slice(), Vec::new());
    while let Some(([a, b, c, d], after)) = rest.split_first_chunk() {
        let size = u32::from_be_bytes([*a, *b, *c, *d]) as usize;
        assert!(
            (8..=rest.len()).contains(&size),
            "{} is cut",
            path.display()
        );
        types.push(String::from_utf8_lossy(&after[..4]).into_owned());
        rest = &rest[size..];
    }
    assert!(rest.is_empty(), "{} is cut", path.display());
    types
}

/// Fails if a file is partial, or the MPD names one that is missing. Gives the number of segments
/// that it names.
///
/// An open Period with a constant duration names segments without end. There, what is stored must
/// have no hole.
#[track_caller]
fn assert_intact(folder: &Path) -> usize {
    use crate::support::{files_in, published};

    for name in files_in(folder)
        .iter()
        .filter(|name| name.ends_with(".m4s"))
    {
        let types = whole_boxes(&folder.join(name));
        assert!(
            types.iter().any(|kind| kind == "moof")
                || types.is_empty() && follows_the_end(folder, name),
            "{name}: {types:?}"
        );
    }
    let Some(presentation) = published::in_folder(folder) else {
        return 0;
    };
    let mut count = 0;
    for track in published::tracks(&presentation) {
        assert_eq!(whole_boxes(&published::init_file(&track)), ["ftyp", "moov"]);
        let files = published::segments(&track).map(|segment| published::file(&track, &segment));
        let mut files: Vec<_> = files.take(1000).collect();
        if track.is_endless() {
            files.truncate(
                files
                    .iter()
                    .rposition(|file| file.exists())
                    .map_or(0, |last| last + 1),
            );
        }
        let missing = files.iter().find(|file| !file.exists());
        assert_eq!(missing, None, "{}", presentation.mpd().to_xml());
        count += files.len();
    }
    count
}

/// Whether the last segment before this one that has any bytes is the one that marks the end.
fn follows_the_end(folder: &Path, name: &str) -> bool {
    let (stem, number) = name.trim_end_matches(".m4s").rsplit_once('-').unwrap();
    let earlier = (0..number.parse::<u64>().unwrap()).rev();
    let mut files =
        earlier.map_while(|it| std::fs::read(folder.join(format!("{stem}-{it}.m4s"))).ok());
    let last = files.find(|it| !it.is_empty()).unwrap_or_default();
    last.last_chunk::<28>()
        .is_some_and(|it| it.starts_with(b"cmov"))
}
