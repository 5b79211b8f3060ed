//! Keeps every segment of H.264 and H.265 decodable when picture parameter sets change.
//!
//! A further PPS is no change of format, and gets no init segment. It travels in the samples
//! instead: in the first one that may need it, and in every entry point from then on.

use std::collections::BTreeMap;

use bytes::Bytes;

use crate::media::Format;
use crate::media::codec::nal::{Kind, Picture, Syntax};

/// Far above a real set, and low enough that the 256 ids hold little memory.
const LARGEST_SET: usize = 4096;

#[derive(Debug)]
pub(super) struct ParameterSets {
    syntax: Syntax,
    /// Those of the init segment, by id.
    stated: BTreeMap<u8, Bytes>,
    /// The latest under each id that has ever differed from the init segment.
    changed: BTreeMap<u8, Bytes>,
    /// Upstream has put some of them into caps alone, so the next sample needs them.
    due: bool,
}

/// Whether only the picture parameter sets tell two formats apart.
pub(super) fn differ_alone(old: &Format, new: &Format) -> bool {
    let Some(syntax) = old
        .nal_syntax()
        .filter(|&syntax| new.nal_syntax() == Some(syntax))
    else {
        return false;
    };
    let sets = |format| of_kind(syntax, format, Kind::SequenceSet);
    (old.codec_string(), old.video()) == (new.codec_string(), new.video())
        && sets(old).eq(sets(new))
}

fn of_kind(syntax: Syntax, format: &Format, kind: Kind) -> impl Iterator<Item = &[u8]> {
    let sets = syntax.parameter_sets(format.config()).into_iter();
    sets.filter(move |set| syntax.kind(set) == kind)
        .map(trimmed)
}

/// Parsers disagree on whether the zeros before a start code belong to the unit.
fn trimmed(unit: &[u8]) -> &[u8] {
    let zeros = unit.iter().rev().take_while(|&&byte| byte == 0).count();
    unit.get(..unit.len() - zeros).unwrap_or(unit)
}

impl ParameterSets {
    pub fn new(syntax: Syntax, format: &Format) -> Self {
        let with_id = |set| Some((syntax.picture_set_id(set)?, Bytes::copy_from_slice(set)));
        let stated = of_kind(syntax, format, Kind::PictureSet).filter_map(with_id);
        Self {
            syntax,
            stated: stated.collect(),
            changed: BTreeMap::new(),
            due: false,
        }
    }

    pub fn syntax(&self) -> Syntax {
        self.syntax
    }

    /// Takes note of the sets in new caps.
    pub fn update(&mut self, format: &Format) {
        for set in of_kind(self.syntax, format, Kind::PictureSet) {
            self.due |= self.learn(set);
        }
    }

    /// Whether the set is news.
    fn learn(&mut self, set: &[u8]) -> bool {
        let known = |id| self.changed.get(id).or(self.stated.get(id));
        match self.syntax.picture_set_id(set) {
            Some(id) if set.len() <= LARGEST_SET && known(&id).is_none_or(|old| old != set) => {
                self.changed.insert(id, Bytes::copy_from_slice(set));
                true
            }
            _ => false,
        }
    }

    /// The sample without the sets that only repeat those of the init segment for `format`.
    pub fn without_stated(&self, sample: &[u8], format: &Format) -> Bytes {
        let stated = self.syntax.parameter_sets(format.config());
        let repeats = |unit: &[u8]| {
            let is_set = matches!(self.syntax.kind(unit), Kind::SequenceSet | Kind::PictureSet);
            is_set
                && stated.iter().any(|it| trimmed(it) == trimmed(unit))
                && !self.changed.values().any(|it| it == trimmed(unit))
        };
        (self.syntax).join(self.syntax.units(sample).filter(|it| !repeats(it)))
    }

    /// The sample with the sets that it lacks, or `None` if it lacks none.
    pub fn complete(&mut self, sample: &[u8], picture: Picture) -> Option<Bytes> {
        let syntax = self.syntax;
        let units = syntax.units(sample);
        let own = units
            .clone()
            .filter(|unit| syntax.kind(unit) == Kind::PictureSet);
        let own = own.map(trimmed);
        if picture.has_parameter_sets {
            for set in own.clone() {
                self.learn(set);
            }
        }
        if !std::mem::take(&mut self.due) && picture.entry.is_none() {
            return None;
        }
        let changed = self.changed.values().map(Bytes::as_ref);
        let mut lacking = changed
            .filter(|set| !own.clone().any(|own| own == *set))
            .peekable();
        lacking.peek()?;
        let leads = |unit: &&[u8]| matches!(syntax.kind(unit), Kind::Delimiter | Kind::SequenceSet);
        let (before, after) = (units.clone().take_while(leads), units.skip_while(leads));
        Some(syntax.join(before.chain(lacking).chain(after)))
    }
}
