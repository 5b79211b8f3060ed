//! The application's timed events, from insertion until no segment needs them any more.

use bytes::Bytes;

use crate::gzip::checksum;
use crate::mp4::{Emsg, EmsgTime, INBAND_MPD_SCHEME, SEVI_SCHEME};
use crate::mpd::scheme::MPD_EVENT;
use crate::package::Error;
use crate::time::{Nanos, Timescale, WallTime};

const MAX_EVENT_BYTES: usize = 256 << 10;
const MAX_TEXT: usize = 1024;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TimedEvent {
    pub scheme: String,
    pub value: String,
    /// Chosen by the packager if absent.
    pub id: Option<u32>,
    /// Absent means now.
    pub running_time: Option<Nanos>,
    pub duration: Option<Nanos>,
    pub data: Bytes,
    /// In the MPD instead of in the segments.
    pub in_mpd: bool,
    pub standing: Option<Standing>,
}

/// Makes an in-band event a standing one, which every segment repeats.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Standing {
    /// A later event with this key takes the place of this one.
    pub key: String,
    pub until: Option<WallTime>,
}

impl TimedEvent {
    pub(super) fn validate(&self) -> Result<(), Error> {
        validate_scheme(&self.scheme)?;
        if !is_plain(&self.value) {
            return Err(Error::Event(format!(
                "an event's value must have at most {MAX_TEXT} bytes and no control characters"
            )));
        }
        match self.data.len() {
            ..=MAX_EVENT_BYTES => Ok(()),
            size => Err(Error::Event(format!(
                "the event has {size} bytes of data, and the limit is {MAX_EVENT_BYTES}"
            ))),
        }
    }

    /// An id that a twin gives the same event too, at this Unix time. Events are often on whole
    /// seconds or frames, so the second is counted from an odd instant, where jitter does no harm.
    pub(in crate::package) fn common_id(&self, time: Nanos) -> u32 {
        let second = (time + Nanos::from_millis(7)).secs().to_be_bytes();
        checksum(&[
            self.scheme.as_bytes(),
            self.value.as_bytes(),
            &self.data,
            &second,
        ])
    }

    pub(super) fn replaces(&self, older: &Self) -> bool {
        match (&self.standing, &older.standing) {
            (Some(new), Some(old)) => new.key == old.key,
            _ => {
                self.id.is_some()
                    && (self.id, &self.scheme, &self.value)
                        == (older.id, &older.scheme, &older.value)
            }
        }
    }
}

fn is_plain(text: &str) -> bool {
    text.len() <= MAX_TEXT && !text.chars().any(char::is_control)
}

pub fn validate_scheme(scheme: &str) -> Result<(), Error> {
    let problem = if scheme.is_empty() || !is_plain(scheme) || scheme.contains(char::is_whitespace)
    {
        "is not a URI"
    } else if [SEVI_SCHEME, MPD_EVENT, INBAND_MPD_SCHEME].contains(&scheme) {
        "is written by the sink alone"
    } else {
        return Ok(());
    };
    let shown: String = scheme.chars().take(80).collect();
    Err(Error::Event(format!(
        "the event scheme {shown:?} {problem}"
    )))
}

/// An in-band event with its place in the presentation.
#[derive(Debug)]
pub(super) struct Placed {
    pub event: TimedEvent,
    pub time: Nanos,
    pub emsg: Bytes,
    /// How many segments of each Representation have carried it.
    pub segments: u32,
}

impl Placed {
    pub fn new(event: TimedEvent, time: Nanos, media_time_offset: Nanos) -> Self {
        let header = (event.scheme.as_str(), event.value.as_str());
        let id = event.id.unwrap_or(0);
        let emsg = emsg(
            header,
            id,
            time + media_time_offset,
            event.duration,
            event.data.clone(),
        );
        Self {
            event,
            time,
            emsg,
            segments: 0,
        }
    }

    /// Whether a viewer who joins at `position` would still want it.
    pub fn is_current(&self, position: Nanos, now: WallTime) -> bool {
        match &self.event.standing {
            Some(standing) => standing.until.is_none_or(|until| now < until),
            None => self.time + self.event.duration.unwrap_or_default() >= position,
        }
    }
}

/// A version 1 `emsg`, in the coarsest timescale that loses nothing, or else the finest that fits.
pub(super) fn emsg(
    (scheme, value): (&str, &str),
    id: u32,
    time: Nanos,
    duration: Option<Nanos>,
    data: Bytes,
) -> Bytes {
    let length = duration.unwrap_or_default();
    let fits = |scale: &Timescale| scale.round(length) < i64::from(u32::MAX);
    let exact = |scale: &Timescale| {
        let keeps = |t: Nanos| (scale.nanos(scale.round(t)) - t).abs() <= Nanos(2);
        keeps(time) && keeps(length)
    };
    let scales = [Timescale::MILLIS, Timescale::MPEG, Timescale::MICROS];
    let mut usable = scales.into_iter().filter(&fits);
    let lossless = usable.clone().find(exact);
    let timescale = lossless.or(usable.next_back());
    let timescale = timescale.unwrap_or(Timescale::SECONDS);
    let emsg = Emsg {
        scheme: scheme.to_owned(),
        value: value.to_owned(),
        timescale,
        time: EmsgTime::Absolute(u64::try_from(timescale.round(time)).unwrap_or(0)),
        duration: duration.and_then(|d| u32::try_from(timescale.round(d)).ok()),
        id,
        data,
    };
    emsg.to_bytes()
}
