//! Durations and dates as XML spells them.

use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::{Nanos, WallTime, saturate};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}")]
pub struct ParseTimeError {
    text: String,
    expected: &'static str,
}

impl ParseTimeError {
    fn new(text: &str, expected: &'static str) -> Self {
        let text = text.chars().take(64).collect();
        Self { text, expected }
    }
}

const DAY: i64 = 86_400;
/// With no date to count from, a year is 365 days and a month 30, as players have them.
const DATE_UNITS: &[(char, i64)] = &[
    ('Y', 365 * DAY),
    ('M', 30 * DAY),
    ('W', 7 * DAY),
    ('D', DAY),
];
const TIME_UNITS: &[(char, i64)] = &[('H', 3600), ('M', 60), ('S', 1)];

impl Nanos {
    /// Reads an `xs:duration`. Lengths beyond 292 years saturate.
    pub fn parse_xml(text: &str) -> Result<Self, ParseTimeError> {
        duration(&text.trim().to_ascii_uppercase())
            .ok_or_else(|| ParseTimeError::new(text, "a duration such as PT1M30.5S"))
    }

    /// Reads a plain decimal number of seconds, such as `1.9` or `-2`.
    pub fn parse_seconds(text: &str) -> Result<Self, ParseTimeError> {
        let (sign, digits) = split_sign(text.trim());
        decimal(digits)
            .map(|seconds| seconds * sign)
            .ok_or_else(|| ParseTimeError::new(text, "a number of seconds"))
    }

    /// The exact `xs:duration`, in seconds.
    pub fn to_xml(self) -> String {
        let sign = if self < Self::ZERO { "-" } else { "" };
        format!("{sign}PT{}S", self.abs().to_seconds())
    }

    /// The exact decimal number of seconds.
    pub fn to_seconds(self) -> String {
        let sign = if self < Self::ZERO { "-" } else { "" };
        let nanos = self.abs().0;
        let text = format!(
            "{sign}{}.{:09}",
            nanos / 1_000_000_000,
            nanos % 1_000_000_000
        );
        text.trim_end_matches('0').trim_end_matches('.').to_owned()
    }
}

fn split_sign(text: &str) -> (i64, &str) {
    match text.strip_prefix('-') {
        Some(rest) => (-1, rest),
        None => (1, text.strip_prefix('+').unwrap_or(text)),
    }
}

fn duration(text: &str) -> Option<Nanos> {
    let (sign, text) = split_sign(text);
    let fields = text.strip_prefix('P')?;
    let (date, time) = fields.split_once('T').unwrap_or((fields, ""));
    if date.is_empty() && time.is_empty() {
        return None;
    }
    Some((sum_fields(date, DATE_UNITS)? + sum_fields(time, TIME_UNITS)?) * sign)
}

fn sum_fields(mut text: &str, units: &[(char, i64)]) -> Option<Nanos> {
    let mut total = Nanos::ZERO;
    for &(letter, seconds) in units {
        if let Some((number, rest)) = text.split_once(letter) {
            total += decimal(number)? * seconds;
            text = rest;
        }
    }
    text.is_empty().then_some(total)
}

/// An unsigned decimal number, as that many seconds.
fn decimal(text: &str) -> Option<Nanos> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let all_digits = whole
        .bytes()
        .chain(fraction.bytes())
        .all(|b| b.is_ascii_digit());
    if !all_digits || (whole.is_empty() && fraction.is_empty()) {
        return None;
    }
    let nine_places = fraction.bytes().chain(std::iter::repeat(b'0')).take(9);
    let nanos = whole.bytes().chain(nine_places).fold(0i64, |sum, digit| {
        sum.saturating_mul(10).saturating_add((digit - b'0').into())
    });
    Some(Nanos(nanos))
}

impl WallTime {
    /// Reads an `xs:dateTime` or another ISO 8601 spelling. A time with no zone is UTC.
    pub fn parse(text: &str) -> Result<Self, ParseTimeError> {
        date_time(text.trim())
            .ok_or_else(|| ParseTimeError::new(text, "a date such as 2026-01-31T12:00:00Z"))
    }
}

fn date_time(text: &str) -> Option<WallTime> {
    let text = without_sub_nanoseconds(text);
    // XML Schema lets 24:00:00 stand for the end of a day.
    let (text, extra_secs) = match text.split_once("T24:00:00") {
        Some((date, zone)) => (format!("{date}T00:00:00{zone}"), DAY),
        None => (text, 0),
    };
    let pieces = Pieces::parse(&text).ok()?;
    let civil = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let offset = pieces.to_numeric_offset().unwrap_or(Offset::UTC);
    let since_epoch = civil.duration_since(jiff::civil::date(1970, 1, 1).into());
    let since_epoch = Nanos(saturate(since_epoch.as_nanos()));
    Some(WallTime::from_unix(
        since_epoch + Nanos::from_secs(extra_secs - i64::from(offset.seconds())),
    ))
}

fn without_sub_nanoseconds(text: &str) -> String {
    let Some((head, tail)) = text.split_once('.') else {
        return text.to_owned();
    };
    let zone = tail.trim_start_matches(|c: char| c.is_ascii_digit());
    let kept = (tail.len() - zone.len()).min(9);
    format!("{head}.{}{zone}", &tail[..kept])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_are_read_in_every_spelling_that_servers_use() {
        for (text, millis) in [
            ("PT480000H", 480_000 * 3_600_000),
            ("PT90M", 5_400_000),
            ("PT00H00M5.00S", 5_000),
            ("P100Y", 100 * 365 * 86_400_000),
            ("P0Y0M1DT2H3M4.5S", 93_784_500),
            (" PT.25S ", 250),
            ("-PT1S", -1_000),
        ] {
            assert_eq!(
                Nanos::parse_xml(text),
                Ok(Nanos::from_millis(millis)),
                "{text}"
            );
        }
        assert_eq!(Nanos::parse_xml("P99999999999999999999Y"), Ok(Nanos::MAX));
    }

    #[test]
    fn what_is_no_duration_is_refused() {
        for text in [
            "", "P", "PT", "5", "PT5", "PT1S2M", "PTxS", "P1S", "PT1.2.3S",
        ] {
            assert!(Nanos::parse_xml(text).is_err(), "{text}");
        }
    }

    #[test]
    fn durations_are_written_exactly() {
        assert_eq!(Nanos::from_millis(2002).to_xml(), "PT2.002S");
        assert_eq!(Nanos::from_secs(60).to_xml(), "PT60S");
        assert_eq!(Nanos::ZERO.to_xml(), "PT0S");
        assert_eq!(Nanos(1).to_xml(), "PT0.000000001S");
    }

    #[test]
    fn one_instant_is_the_same_in_every_spelling() {
        let midnight = WallTime::from_unix(Nanos::from_secs(1_767_225_600));
        for text in [
            "2026-01-01T00:00:00Z",
            "2026-01-01T04:00:00+04:00",
            "2026-01-01T04:00:00+0400",
            "2026-01-01T00:00:00",
            "2026-01-01 00:00:00z",
            "2026-01-01T00:00:00.000000000000Z",
            "2025-12-31T24:00:00Z",
            "20260101T000000Z",
        ] {
            assert_eq!(WallTime::parse(text), Ok(midnight), "{text}");
        }
        assert_eq!(midnight.to_string(), "2026-01-01T00:00:00Z");
        assert_eq!(WallTime::parse("9999-12-31T23:59:59Z"), Ok(WallTime::MAX));
        assert!(WallTime::parse("01/02/2026").is_err());
    }
}
