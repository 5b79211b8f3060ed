//! The lines of a playlist, and the values in them (clause 4.1 and 4.2).

use super::media::ByteRange;
use crate::time::{Nanos, WallTime};
use crate::xml::Error;

/// Far above any real tag, and it bounds the search for a name.
const MAX_ATTRIBUTES: usize = 128;

/// A tag, or a URI, which has an empty name.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub number: u32,
    pub name: &'a str,
    pub value: &'a str,
}

/// All but blank lines and comments.
pub fn lines(text: &str) -> impl Iterator<Item = Line<'_>> + Clone {
    let numbered = text.lines().map(str::trim).zip(1..);
    numbered.filter_map(|(line, number)| {
        let (name, value) = match line.strip_prefix('#') {
            Some(tag) if tag.starts_with("EXT") => tag.split_once(':').unwrap_or((tag, "")),
            None if !line.is_empty() => ("", line),
            _ => return None,
        };
        Some(Line {
            number,
            name,
            value: value.trim(),
        })
    })
}

pub trait Value: Sized {
    /// For an error's text.
    const KIND: &str;
    fn read(text: &str) -> Option<Self>;
}

impl<'a> Line<'a> {
    pub fn error(self, cause: impl std::fmt::Display) -> Error {
        Error::on_line(self.number, format!("{}: {cause}", self.name))
    }

    pub fn parse<T: Value>(self, text: &str) -> Result<T, Error> {
        T::read(text.trim()).ok_or_else(|| self.error(format!("{text:?} is not {}", T::KIND)))
    }

    pub fn get<T: Value>(self) -> Result<T, Error> {
        self.parse(self.value)
    }

    pub fn attributes(self) -> Result<Attributes<'a>, Error> {
        let (mut rest, mut list) = (self.value, Vec::new());
        while !rest.is_empty() {
            if list.len() == MAX_ATTRIBUTES {
                return Err(self.error(format!("it has over {MAX_ATTRIBUTES} attributes")));
            }
            let (name, after) = (rest.split_once('='))
                .ok_or_else(|| self.error(format!("{rest:?} is no attribute")))?;
            let after = after.trim_start();
            let (value, after) = match after.strip_prefix('"') {
                Some(quoted) => (quoted.split_once('"'))
                    .ok_or_else(|| self.error(format!("{name} lacks its closing quote")))?,
                None => after.split_once(',').unwrap_or((after, "")),
            };
            list.push((name.trim(), value));
            rest = after.trim_start_matches([',', ' ', '\t']);
        }
        Ok(Attributes { line: self, list })
    }
}

pub struct Attributes<'a> {
    line: Line<'a>,
    list: Vec<(&'a str, &'a str)>,
}

impl<'a> Attributes<'a> {
    pub fn text(&self, name: &str) -> Option<&'a str> {
        self.list.iter().find(|it| it.0 == name).map(|it| it.1)
    }

    pub fn get<T: Value>(&self, name: &str) -> Result<Option<T>, Error> {
        self.text(name).map(|it| self.line.parse(it)).transpose()
    }

    pub fn require<T: Value>(&self, name: &str) -> Result<T, Error> {
        (self.get(name)?).ok_or_else(|| self.line.error(format!("it lacks {name}")))
    }

    pub fn flag(&self, name: &str) -> bool {
        (self.text(name)).is_some_and(|it| it.trim().eq_ignore_ascii_case("YES"))
    }
}

impl Value for String {
    const KIND: &str = "text";
    fn read(text: &str) -> Option<Self> {
        Some(text.to_owned())
    }
}

impl Value for u64 {
    const KIND: &str = "a whole number";
    fn read(text: &str) -> Option<Self> {
        text.parse().ok()
    }
}

impl Value for Nanos {
    const KIND: &str = "a number of seconds";
    fn read(text: &str) -> Option<Self> {
        Self::parse_seconds(text)
            .ok()
            .filter(|&it| it >= Self::ZERO)
    }
}

impl Value for WallTime {
    const KIND: &str = "a date such as 2026-03-01T12:00:00.000Z";
    fn read(text: &str) -> Option<Self> {
        Self::parse(text).ok()
    }
}

impl Value for (u32, u32) {
    const KIND: &str = "a size such as 1280x720";
    fn read(text: &str) -> Option<Self> {
        let (width, height) = text.split_once(['x', 'X'])?;
        width.parse().ok().zip(height.parse().ok())
    }
}

impl Value for Vec<u8> {
    const KIND: &str = "hexadecimal, such as 0xFC30";
    fn read(text: &str) -> Option<Self> {
        let digits = text.strip_prefix("0x").or(text.strip_prefix("0X"))?;
        let digit = |byte: &u8| char::from(*byte).to_digit(16);
        let byte = |pair: &[u8]| Some((digit(pair.first()?)? << 4 | digit(pair.get(1)?)?) as u8);
        digits.as_bytes().chunks(2).map(byte).collect()
    }
}

/// A length, and an offset unless the range follows on from the one before.
pub struct StatedRange(u64, Option<u64>);

impl StatedRange {
    pub fn after(self, before: Option<ByteRange>) -> ByteRange {
        let end = before.map_or(0, |it| it.offset.saturating_add(it.length));
        ByteRange {
            length: self.0,
            offset: self.1.unwrap_or(end),
        }
    }
}

impl Value for StatedRange {
    const KIND: &str = "a byte range such as 100@0";
    fn read(text: &str) -> Option<Self> {
        Some(match text.split_once('@') {
            Some((length, offset)) => Self(length.parse().ok()?, Some(offset.parse().ok()?)),
            None => Self(text.parse().ok()?, None),
        })
    }
}
