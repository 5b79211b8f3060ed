//! The tree of boxes in a file, for people to look at.

use super::boxes::{BoxReader, Boxes};
use super::limits;
use crate::media::{Error, FourCc, Result};

/// The standard's deepest containers are six levels down.
const MAX_DEPTH: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outline {
    pub kind: FourCc,
    pub offset: u64,
    pub size: u64,
    pub children: Vec<Outline>,
}

pub fn outline(file: &[u8]) -> Result<Vec<Outline>> {
    read_level(Boxes::new(file, 0), 0, &mut 0)
}

fn read_level(boxes: Boxes, depth: usize, count: &mut usize) -> Result<Vec<Outline>> {
    let mut level = Vec::new();
    for found in boxes {
        let found = found?;
        *count += 1;
        if *count > limits::OUTLINED_BOXES {
            return Err(Error::new(format!(
                "the file has more than the limit of {} boxes",
                limits::OUTLINED_BOXES
            )));
        }
        let children = match children_of(found) {
            Some(children) if depth < MAX_DEPTH => read_level(children, depth + 1, count)?,
            _ => Vec::new(),
        };
        level.push(Outline {
            kind: found.kind,
            offset: found.offset,
            size: found.size,
            children,
        });
    }
    Ok(level)
}

fn children_of(mut parent: BoxReader) -> Option<Boxes> {
    let fields = match &parent.kind.0 {
        b"moov" | b"trak" | b"edts" | b"mdia" | b"minf" | b"dinf" | b"stbl" | b"mvex" | b"udta"
        | b"moof" | b"traf" | b"mfra" => 0,
        b"stsd" | b"dref" => 8,
        _ => return None,
    };
    parent.take(fields).ok()?;
    Some(parent.children())
}
