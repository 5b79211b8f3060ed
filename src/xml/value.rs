//! Typed values of attributes and of text, with errors that name the place.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};

use super::{Element, Error};
use crate::time::{Nanos, Timescale, WallTime};

pub trait Value: Sized {
    /// Completes "… is not".
    const EXPECTED: &'static str;

    /// `text` is trimmed.
    fn from_xml(text: &str) -> Option<Self>;
}

impl Element {
    /// An attribute's value. An empty one counts as absent.
    pub fn get<T: Value>(&self, attribute: &str) -> Result<Option<T>, Error> {
        let text = self.attribute(attribute).unwrap_or_default().trim();
        if text.is_empty() {
            return Ok(None);
        }
        let place = || format!("{}@{attribute}", self.local());
        self.convert(text, place).map(Some)
    }

    pub fn require<T: Value>(&self, attribute: &str) -> Result<T, Error> {
        self.get(attribute)?
            .ok_or_else(|| self.error(format!("{}@{attribute} is missing", self.local())))
    }

    /// An attribute's trimmed text. An empty one counts as absent.
    pub fn string(&self, attribute: &str) -> Option<String> {
        self.get(attribute).ok().flatten()
    }

    /// The value of the text inside.
    pub fn value<T: Value>(&self) -> Result<T, Error> {
        self.convert(&self.text(), || self.local().to_owned())
    }

    pub fn error(&self, cause: impl ToString) -> Error {
        Error::new(self.position, cause)
    }

    /// Fails unless this is the root that the reader of `what` expects.
    pub fn expect_root(&self, local: &str, what: &str) -> Result<(), Error> {
        if self.local() == local {
            return Ok(());
        }
        let found = self.local();
        Err(self.error(format!("not {what}: the root is <{found}>, not <{local}>")))
    }

    fn convert<T: Value>(&self, text: &str, place: impl Fn() -> String) -> Result<T, Error> {
        T::from_xml(text).ok_or_else(|| {
            let text: String = text.chars().take(64).collect();
            self.error(format!("{}: {text:?} is not {}", place(), T::EXPECTED))
        })
    }
}

macro_rules! value {
    ($type:ty, $expected:literal, $read:expr) => {
        impl Value for $type {
            const EXPECTED: &'static str = $expected;
            fn from_xml(text: &str) -> Option<Self> {
                $read(text)
            }
        }
    };
}

value!(String, "text", |text: &str| Some(text.to_owned()));
value!(u8, "a whole number from 0 to 255", integer);
value!(u16, "a whole number from 0 to 65535", integer);
value!(u32, "a whole number from 0 to 4294967295", integer);
value!(u64, "a whole number from 0 up", integer);
value!(i64, "a whole number", integer);
value!(bool, "true or false", boolean);
value!(f64, "a number", |text: &str| {
    text.parse().ok().filter(|number: &f64| number.is_finite())
});
value!(Nanos, "a duration such as PT1M30.5S", |text| {
    Nanos::parse_xml(text).ok()
});
value!(WallTime, "a date such as 2026-01-31T12:00:00Z", |text| {
    WallTime::parse(text).ok()
});
value!(Timescale, "a timescale from 1 to 4294967295", |text| {
    integer(text).and_then(Timescale::new)
});

/// Scripts that count in floating point write `2.0`. More zeros could be a thousands separator.
fn integer<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

/// Takes line breaks and missing padding.
pub fn decode_base64(text: &str) -> Option<Vec<u8>> {
    let packed: String = text.split_ascii_whitespace().collect();
    STANDARD_NO_PAD.decode(packed.trim_end_matches('=')).ok()
}

pub fn encode_base64(data: &[u8]) -> String {
    STANDARD.encode(data)
}
