//! An origin that bends the standard in the ways that real services do.
//!
//! Segment `n`, counted from 0, holds the frames from `20 n`, and exists from second `2 (n + 1)`.

use gstlivedash::mp4::write_init;

use super::*;

/// How many segments a live MPD lists, and how many there are on demand.
const WINDOW: i64 = 10;
pub const LENGTH: i64 = 24;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Form {
    /// A template with `@duration`.
    Counted,
    /// A timeline whose segments are named by their time.
    #[default]
    Timed,
    /// A timeline whose segments are named by their number.
    Numbered,
    /// A SegmentList with `@duration`.
    List,
    /// A SegmentList whose Period and offset move with the window, and whose first `S` has no `t`.
    SlidingPeriod,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum StartTime {
    #[default]
    Fixed,
    /// It moves on with the clock, and nothing else changes.
    Creeping,
    /// It differs by a few tenths of a second each time.
    Wobbling,
    /// It is the start of the oldest segment, from which the MPD's times are counted anew.
    OfTheWindow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Death {
    /// The encoder stops, and the origin goes on serving what it has.
    Encoder,
    /// No request for a segment is answered.
    Hang,
    /// Each segment is a fragment with no frame and no duration.
    Void,
}

#[derive(Clone, Debug, Default)]
pub struct Service {
    pub is_live: bool,
    pub form: Form,
    /// By so many seconds the segments lie ahead of the clock.
    pub ahead: i64,
    pub start_time: StartTime,
    pub has_zero_depth: bool,
    pub has_zero_update_period: bool,
    pub wobbles: bool,
    /// The second Period appears in the MPD only with its first segment.
    pub announces_late: bool,
    /// The first segment of a second Period. The next three fields are then about that Period.
    pub border: Option<i64>,
    /// The media time at the Period's start, in milliseconds.
    pub base: i64,
    pub omits_offset: bool,
    /// How much later than the MPD says each `tfdt` is, in milliseconds.
    pub tfdt_error: i64,
    /// From this segment on, times count from so many milliseconds.
    pub reset: Option<(i64, i64)>,
    /// This video segment is answered with this status, and no body.
    pub hole: Option<(i64, u16)>,
    /// The status for a segment that does not exist. Zero is 404.
    pub absent: u16,
    /// From this second on.
    pub death: Option<(i64, Death)>,
}

impl Service {
    pub fn live(form: Form) -> Self {
        Self {
            is_live: true,
            ..Self::on_demand(form)
        }
    }

    pub fn on_demand(form: Form) -> Self {
        Self {
            form,
            ..Self::default()
        }
    }

    /// The first segment of the Period that holds `n`, and whether that is the bent one.
    fn period_of(&self, n: i64) -> (i64, bool) {
        let first = self.border.unwrap_or(0);
        if n >= first {
            (first, true)
        } else {
            (0, false)
        }
    }

    /// In milliseconds, as a timeline has it.
    fn time_of(&self, n: i64) -> i64 {
        let (first, is_bent) = self.period_of(n);
        match self.reset {
            Some((at, time)) if n >= at && at > first => time + (n - at) * 2000,
            _ => (n - first) * 2000 + self.base * i64::from(is_bent),
        }
    }

    fn made(&self, now: Nanos) -> i64 {
        match self.death {
            _ if !self.is_live => LENGTH,
            Some((at, Death::Encoder)) => now.secs().min(at) / 2,
            _ => now.secs() / 2,
        }
    }

    /// The Period that begins with the segment `first`, and lists these. `gone` milliseconds have
    /// been taken off the MPD's times.
    fn period(
        &self,
        first: i64,
        mut listed: std::ops::Range<i64>,
        gone: i64,
        now: Nanos,
    ) -> String {
        let is_bent = self.period_of(first).1;
        let reset = self
            .reset
            .map(|it| it.0)
            .filter(|&it| it > first && it < listed.end);
        if self.form == Form::Timed && self.is_live {
            listed.start = listed.start.max(reset.unwrap_or(0));
        }
        let mut offset = self.base * i64::from(is_bent && !self.omits_offset);
        let wobble = [0, 4, 9, 2, -5, 6][now.secs() as usize / 2 % 6] * i64::from(self.wobbles);
        let entry = |n| {
            format!(
                r#"<S t="{}" d="2000"/>"#,
                (self.time_of(n) - gone + wobble).max(0)
            )
        };
        let timeline = format!(
            "<SegmentTimeline>{}</SegmentTimeline>",
            String::from_iter(listed.clone().map(entry))
        );
        let mut head = format!(r#"<Period id="{first}" start="PT{}S">"#, first * 2);
        if self.form == Form::SlidingPeriod {
            head = format!(r#"<Period start="PT{}S">"#, listed.start * 2);
            offset = self.time_of(listed.start);
        }
        let set = |id: &str| {
            let common = format!(r#"timescale="1000" presentationTimeOffset="{offset}""#);
            let template = |attributes: &str, media: &str, inside: &str| {
                format!(
                    r#"<SegmentTemplate {common} {attributes} initialization="{id}/init" media="{id}/{media}">{inside}</SegmentTemplate>"#
                )
            };
            let number = |n| format!(r#"startNumber="{}""#, n + 1);
            let urls = String::from_iter(
                listed
                    .clone()
                    .map(|n| format!(r#"<SegmentURL media="{id}/{}"/>"#, n + 1)),
            );
            let list = |attributes: &str, inside: &str| {
                format!(
                    r#"<SegmentList {common} {attributes}><Initialization sourceURL="{id}/init"/>{inside}{urls}</SegmentList>"#
                )
            };
            let anchor = reset.unwrap_or(first);
            let inside = match self.form {
                Form::Counted => template(
                    &(number(first + gone / 2000) + r#" duration="2000""#),
                    "$Number$",
                    "",
                ),
                Form::Timed => template("", &format!("{anchor}_$Time$"), &timeline),
                Form::Numbered => template(&number(listed.start), "$Number$", &timeline),
                Form::List => list(&(number(listed.start - first) + r#" duration="2000""#), ""),
                Form::SlidingPeriod => {
                    let entries = r#"<S d="2000"/>"#.repeat(listed.clone().count());
                    list(
                        &number(listed.start),
                        &format!("<SegmentTimeline>{entries}</SegmentTimeline>"),
                    )
                }
            };
            set("", &inside, &[id])
        };
        format!("{head}{}{}</Period>", set("v"), set("a"))
    }

    fn mpd(&self, now: Nanos) -> String {
        let made = self.made(now);
        let oldest = (made - WINDOW).max(0) * i64::from(self.is_live);
        let gone = oldest * 2000 * i64::from(self.start_time == StartTime::OfTheWindow);
        let periods = match self
            .border
            .filter(|&it| it + i64::from(self.announces_late) <= made)
        {
            Some(border) if border <= oldest => self.period(border, oldest..made, gone, now),
            Some(border) => {
                self.period(0, oldest..border, gone, now)
                    + &self.period(border, border..made, gone, now)
            }
            None => self.period(0, oldest..made, gone, now),
        };
        if !self.is_live {
            return static_mpd(secs(LENGTH * 2), &periods);
        }
        let moved = match self.start_time {
            StartTime::Creeping => now.floor_to(secs(1)),
            StartTime::Wobbling => ms(now.secs() / 2 * 130 % 400),
            _ => ms(gone),
        };
        let attributes = format!(
            r#"type="dynamic" availabilityStartTime="{}" publishTime="{}" minimumUpdatePeriod="PT{}S" timeShiftBufferDepth="PT{}S""#,
            START + secs(self.ahead) + moved,
            START + now,
            2 * u8::from(!self.has_zero_update_period),
            WINDOW * 2 * i64::from(!self.has_zero_depth),
        );
        mpd(&attributes, &periods)
    }

    /// The track and the segment that a request names.
    pub fn segment_of<'a>(&self, request: &'a Request) -> Option<(&'a str, i64)> {
        let (id, name) = request.url.path()[1..].split_once('/')?;
        let Some((anchor, time)) = name.split_once('_') else {
            return Some((id, name.parse::<i64>().ok()? - 1));
        };
        let (anchor, time) = (anchor.parse().ok()?, time.parse::<i64>().ok()?);
        Some((
            id,
            anchor + (time - self.time_of(anchor) + 1000).div_euclid(2000),
        ))
    }

    fn segment(&self, id: &str, n: i64, now: Nanos) -> Answer {
        let refuse = |status| match status {
            200 | 204 => Answer(
                [Progress::Head(Head::default()), Progress::End]
                    .map(|it| (Nanos::MIN, it))
                    .into(),
            ),
            0 => Answer::status(404),
            _ => Answer::status(status),
        };
        let made = self.made(now);
        match (self.death.filter(|it| now >= secs(it.0)), self.hole) {
            (Some((_, Death::Hang)), _) => return Answer::hang(),
            (Some((_, Death::Void)), _) => {
                return Answer::ok(moved_fragment(id, 0..0, Nanos::ZERO));
            }
            (_, Some((at, status))) if (id, n) == ("v", at) => return refuse(status),
            _ if n < 0 || n >= made || (self.is_live && n < made - WINDOW - 2) => {
                return refuse(self.absent);
            }
            _ => {}
        }
        let time = self.time_of(n) + self.tfdt_error * i64::from(self.period_of(n).1);
        let first = n as u64 * FRAMES_PER_SEGMENT;
        Answer::ok(moved_fragment(
            id,
            first..first + FRAMES_PER_SEGMENT,
            ms(time - n * 2000),
        ))
    }

    pub fn answer(&self, now: Nanos, request: &Request) -> Answer {
        let answer = match (
            self.segment_of(request),
            request.url.path().strip_suffix("/init"),
        ) {
            (Some((id, n)), _) => self.segment(id, n, now),
            (_, Some(id)) => Answer::ok(write_init(&tracks(&id[1..]))),
            _ => Answer::ok(self.mpd(now)),
        };
        answer.dated(START + now)
    }

    /// What a viewer gets who watches between these seconds.
    pub fn watch(&self, config: Config, from: i64, until: i64) -> Viewer {
        let mut viewer = Viewer::new(config.clone(), secs(from) + ms(300), START + secs(from));
        if config.is_live {
            viewer.set_playing(true);
        }
        viewer.run_until(
            &mut |now, request: &Request| self.answer(now, request),
            secs(until),
        );
        viewer
    }
}
