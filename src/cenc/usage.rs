//! The usage rules of CPIX: which tracks a key is for, and when.

use std::ops::RangeInclusive;

use uuid::Uuid;

use crate::media::{Colour, Format};
use crate::time::{Nanos, WallTime};
use crate::xml::{Element, Error};

/// What a rule can ask of a track.
#[derive(Clone, Copy, Debug)]
pub struct TrackFacts<'a> {
    pub format: &'a Format,
    pub labels: [Option<&'a str>; 3],
    pub bitrate: Option<u64>,
    pub now: WallTime,
}

#[derive(Clone, Debug, PartialEq)]
enum Filter {
    Label(String),
    Video {
        pixels: RangeInclusive<u64>,
        /// Above the first, and up to the second.
        frame_rate: (Option<f64>, Option<f64>),
        hdr: Option<bool>,
        wide_gamut: Option<bool>,
    },
    Audio(RangeInclusive<u64>),
    Bitrate(RangeInclusive<u64>),
    Period(KeyPeriod),
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct KeyPeriod {
    index: u64,
    start: Option<WallTime>,
    end: Option<WallTime>,
}

impl KeyPeriod {
    fn read(it: &Element) -> Result<Self, Error> {
        let start: Option<WallTime> = it.get("start")?;
        let lasts = start.zip(it.get::<Nanos>("duration")?);
        Ok(Self {
            index: it.get("index")?.unwrap_or(0),
            start,
            end: it
                .get("end")?
                .or(lasts.map(|(start, length)| start + length)),
        })
    }
}

impl Filter {
    fn read(it: &Element, periods: &[&Element]) -> Result<Self, Error> {
        let range = |name: &str| -> Result<_, Error> {
            let (least, most) = (
                it.get(&format!("min{name}"))?,
                it.get(&format!("max{name}"))?,
            );
            Ok(least.unwrap_or(0)..=most.unwrap_or(u64::MAX))
        };
        Ok(match it.local() {
            "LabelFilter" => Self::Label(it.require("label")?),
            "VideoFilter" => Self::Video {
                pixels: range("Pixels")?,
                frame_rate: (it.get("minFps")?, it.get("maxFps")?),
                hdr: it.get("hdr")?,
                wide_gamut: it.get("wcg")?,
            },
            "AudioFilter" => Self::Audio(range("Channels")?),
            "BitrateFilter" => Self::Bitrate(range("Bitrate")?),
            "KeyPeriodFilter" => {
                let id = it.require::<String>("periodId")?;
                let is_named = |period: &&&Element| period.string("id").as_ref() == Some(&id);
                let unknown = || it.error(format!("there is no ContentKeyPeriod {id:?}"));
                Self::Period(KeyPeriod::read(
                    periods.iter().find(is_named).ok_or_else(unknown)?,
                )?)
            }
            other => return Err(it.error(format!("the filter <{other}> is not supported"))),
        })
    }

    /// The error says what is not known of the track.
    fn passes(&self, track: &TrackFacts) -> Result<bool, &'static str> {
        Ok(match (self, track.format.video(), track.format.audio()) {
            (Self::Label(label), ..) => track.labels.contains(&Some(label)),
            (
                Self::Video {
                    pixels,
                    frame_rate: (above, most),
                    hdr,
                    wide_gamut,
                },
                Some(video),
                _,
            ) => {
                let rate = match video.frame_rate {
                    Some((frames, seconds)) => f64::from(frames) / f64::from(seconds),
                    None if above.or(*most).is_none() => 0.0,
                    None => return Err("its frame rate, which its caps do not state"),
                };
                let colour = video.colour;
                pixels.contains(&(u64::from(video.width) * u64::from(video.height)))
                    && above.is_none_or(|it| rate > it)
                    && most.is_none_or(|it| rate <= it)
                    && *hdr != Some(!colour.is_some_and(Colour::is_hdr))
                    && *wide_gamut != Some(!colour.is_some_and(Colour::has_wide_gamut))
            }
            (Self::Audio(channels), _, Some(audio)) => {
                channels.contains(&u64::from(audio.channels))
            }
            (Self::Video { .. } | Self::Audio(_), ..) => false,
            (Self::Bitrate(range), ..) => {
                range.contains(&track.bitrate.ok_or("its bitrate; set that on its pad")?)
            }
            (Self::Period(period), ..) => {
                period.start.is_none_or(|it| it <= track.now)
                    && period.end.is_none_or(|it| track.now < it)
            }
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Rule {
    pub kid: Uuid,
    filters: Vec<Filter>,
}

impl Rule {
    pub fn read(it: &Element, kid: Uuid, periods: &[&Element]) -> Result<Self, Error> {
        let filters = it.elements().map(|it| Filter::read(it, periods));
        let filters = filters.collect::<Result<_, _>>()?;
        Ok(Self { kid, filters })
    }

    /// The track must pass one filter of each type that the rule has. If it does, this gives the
    /// index of the rule's first key period.
    pub fn applies(&self, track: &TrackFacts) -> Result<Option<u64>, &'static str> {
        let (mut types, mut index) = (Vec::new(), None::<u64>);
        for filter in &self.filters {
            let (kind, passes) = (std::mem::discriminant(filter), filter.passes(track));
            if let (Filter::Period(period), Ok(true)) = (filter, passes) {
                index = Some(index.map_or(period.index, |it| it.min(period.index)));
            }
            match types.iter_mut().find(|(known, _)| *known == kind) {
                Some((_, outcome @ Ok(false))) => *outcome = passes,
                Some(_) => {}
                None => types.push((kind, passes)),
            }
        }
        if types.iter().any(|it| it.1 == Ok(false)) {
            return Ok(None);
        }
        types.iter().try_for_each(|it| it.1.map(drop))?;
        Ok(Some(index.unwrap_or(0)))
    }
}
