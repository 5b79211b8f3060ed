//! The clock times of WebVTT and TTML.

use crate::time::Nanos;

/// `hh:mm:ss.mmm`, which both formats read. Times before zero become zero.
pub(super) fn clock_time(time: Nanos) -> String {
    let millis = (time + Nanos::MILLISECOND / 2).millis().max(0);
    let (seconds, minutes) = (millis / 1000, millis / 60_000);
    format!(
        "{:02}:{:02}:{:02}.{:03}",
        minutes / 60,
        minutes % 60,
        seconds % 60,
        millis % 1000
    )
}

/// A decimal number of `unit`s, such as `12.5`.
pub(super) fn parse_decimal(text: &str, unit: Nanos) -> Option<Nanos> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    if !whole
        .bytes()
        .chain(fraction.bytes())
        .all(|digit| digit.is_ascii_digit())
    {
        return None;
    }
    let billionths = format!("{fraction:0<9.9}").parse().ok()?;
    Some(unit * whole.parse().ok()? + unit.scale(billionths, Nanos::SECOND.0))
}

/// `mm:ss.fff` or `hh:mm:ss.fff`.
pub(super) fn parse_clock_time(text: &str) -> Option<Nanos> {
    let parts = text.rsplit(':');
    let units = [1, 60, 3600].map(Nanos::from_secs);
    (2..=3).contains(&parts.clone().count()).then_some(())?;
    parts.zip(units).try_fold(Nanos::ZERO, |sum, (part, unit)| {
        Some(sum + parse_decimal(part, unit)?)
    })
}
