//! From playlists to text.

use std::fmt::{self, Display, Formatter, Write};

use super::media::{ByteRange, DateRange, MediaPlaylist, Part, Segment, ServerControl};
use super::multivariant::{MultivariantPlaylist, Rendition, Variant};
use crate::time::{Nanos, WallTime};

/// A tag with an attribute list (4.2).
struct Tag(String);

impl Tag {
    fn new(name: &str) -> Self {
        Self(format!("#EXT-X-{name}:"))
    }

    fn with(mut self, name: &str, value: Option<impl Display>) -> Self {
        if let Some(value) = value {
            let comma = if self.0.ends_with(':') { "" } else { "," };
            write!(self.0, "{comma}{name}={value}").ok();
        }
        self
    }

    /// The format has no escapes, so what would end the string or the line is replaced.
    fn quoted(self, name: &str, value: Option<impl Display>) -> Self {
        let quote = |text: String| {
            let text = text.replace('"', "'").replace(char::is_control, " ");
            format!("\"{text}\"")
        };
        self.with(name, value.map(|it| quote(it.to_string())))
    }

    fn flag(self, name: &str, is_set: bool) -> Self {
        self.with(name, is_set.then_some("YES"))
    }

    fn seconds(self, name: &str, value: Option<Nanos>) -> Self {
        self.with(name, value.map(Seconds))
    }

    fn end(self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "{}", self.0)
    }
}

/// With three to six decimals.
struct Seconds(Nanos);

impl Display for Seconds {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let micros = (self.0 + Nanos(500)).to_unsigned() / 1000;
        match (micros / 1_000_000, micros % 1_000_000) {
            (whole, part) if part % 1000 == 0 => write!(f, "{whole}.{:03}", part / 1000),
            (whole, part) => write!(f, "{whole}.{part:06}"),
        }
    }
}

/// Always with milliseconds.
struct Date(WallTime);

impl Display for Date {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let millis = (self.0 + Nanos::MILLISECOND / 2).unix().millis();
        let time = jiff::Timestamp::from_millisecond(millis).unwrap_or_default();
        write!(f, "{time:.3}")
    }
}

impl Display for ByteRange {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}@{}", self.length, self.offset)
    }
}

impl Display for MediaPlaylist {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "#EXTM3U\n#EXT-X-VERSION:{}", self.version)?;
        writeln!(f, "#EXT-X-TARGETDURATION:{}", self.target_duration)?;
        if let Some(control) = self.server_control {
            server_control(control, f)?;
        }
        if self.part_target.is_some() {
            let tag = Tag::new("PART-INF");
            tag.seconds("PART-TARGET", self.part_target).end(f)?;
        }
        writeln!(f, "#EXT-X-MEDIA-SEQUENCE:{}", self.media_sequence)?;
        let discontinuities = self.discontinuity_sequence;
        writeln!(f, "#EXT-X-DISCONTINUITY-SEQUENCE:{discontinuities}")?;
        if let Some(name) = &self.playlist_type {
            writeln!(f, "#EXT-X-PLAYLIST-TYPE:{name}")?;
        }
        if self.i_frames_only {
            writeln!(f, "#EXT-X-I-FRAMES-ONLY")?;
        }
        if self.skipped > 0 {
            writeln!(f, "#EXT-X-SKIP:SKIPPED-SEGMENTS={}", self.skipped)?;
        }
        let mut before = None;
        for segment in self.segments.iter() {
            segment_head(segment, before.replace(segment), f)?;
            if segment.gap {
                writeln!(f, "#EXT-X-GAP")?;
            }
            writeln!(f, "#EXTINF:{},", Seconds(segment.duration))?;
            if let Some(range) = segment.byte_range {
                writeln!(f, "#EXT-X-BYTERANGE:{range}")?;
            }
            writeln!(f, "{}", segment.uri)?;
        }
        if let Some(segment) = &self.growing {
            segment_head(segment, before, f)?;
        }
        if let Some(hint) = &self.preload_hint {
            Tag::new("PRELOAD-HINT")
                .with("TYPE", Some("PART"))
                .quoted("URI", Some(&hint.uri))
                .with("BYTERANGE-START", Some(hint.offset))
                .end(f)?;
        }
        for report in &self.reports {
            Tag::new("RENDITION-REPORT")
                .quoted("URI", Some(&report.uri))
                .with("LAST-MSN", Some(report.last_sequence))
                .with("LAST-PART", report.last_part)
                .end(f)?;
        }
        match self.ended {
            true => writeln!(f, "#EXT-X-ENDLIST"),
            false => Ok(()),
        }
    }
}

fn server_control(control: ServerControl, f: &mut Formatter) -> fmt::Result {
    Tag::new("SERVER-CONTROL")
        .flag("CAN-BLOCK-RELOAD", control.can_block_reload)
        .seconds("CAN-SKIP-UNTIL", control.can_skip_until)
        .seconds("HOLD-BACK", control.hold_back)
        .seconds("PART-HOLD-BACK", control.part_hold_back)
        .end(f)
}

/// All that comes before a segment's `EXTINF`. The keys and the init segment of the one `before` stay
/// in force.
fn segment_head(segment: &Segment, before: Option<&Segment>, f: &mut Formatter) -> fmt::Result {
    if segment.discontinuity {
        writeln!(f, "#EXT-X-DISCONTINUITY")?;
    }
    let keys = before.map_or(&[][..], |it| &it.keys);
    if *segment.keys != *keys {
        // A tag replaces only the one with its own KEYFORMAT.
        if segment.keys.len() < keys.len() {
            writeln!(f, "#EXT-X-KEY:METHOD=NONE")?;
        }
        (segment.keys.iter()).try_for_each(|it| writeln!(f, "#EXT-X-KEY:{it}"))?;
    }
    if segment.map.is_some() && before.is_none_or(|it| it.map != segment.map) {
        Tag::new("MAP").quoted("URI", segment.map.as_ref()).end(f)?;
    }
    if let Some(date) = segment.date {
        writeln!(f, "#EXT-X-PROGRAM-DATE-TIME:{}", Date(date))?;
    }
    (segment.date_ranges.iter()).try_for_each(|it| date_range(it, f))?;
    segment.parts.iter().try_for_each(|it| part(it, f))
}

fn part(part: &Part, f: &mut Formatter) -> fmt::Result {
    Tag::new("PART")
        .seconds("DURATION", Some(part.duration))
        .quoted("URI", Some(&part.uri))
        .quoted("BYTERANGE", part.byte_range)
        .flag("INDEPENDENT", part.independent)
        .flag("GAP", part.gap)
        .end(f)
}

fn date_range(range: &DateRange, f: &mut Formatter) -> fmt::Result {
    let mut tag = Tag::new("DATERANGE")
        .quoted("ID", Some(&range.id))
        .quoted("START-DATE", range.start.map(Date))
        .seconds("DURATION", range.duration)
        .seconds("PLANNED-DURATION", range.planned_duration);
    for (role, section) in &range.splices {
        let digits = String::from_iter(section.iter().map(|byte| format!("{byte:02X}")));
        tag = tag.with(role.attribute(), Some(format!("0x{digits}")));
    }
    tag.end(f)
}

impl Display for MultivariantPlaylist {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "#EXTM3U\n#EXT-X-VERSION:{}", self.version)?;
        if self.independent_segments {
            writeln!(f, "#EXT-X-INDEPENDENT-SEGMENTS")?;
        }
        (self.session_keys.iter()).try_for_each(|it| writeln!(f, "#EXT-X-SESSION-KEY:{it}"))?;
        self.renditions.iter().try_for_each(|it| rendition(it, f))?;
        for it in &self.variants {
            variant("STREAM-INF", it).end(f)?;
            writeln!(f, "{}", it.uri)?;
        }
        for it in &self.i_frame_variants {
            let tag = variant("I-FRAME-STREAM-INF", it);
            tag.quoted("URI", Some(&it.uri)).end(f)?;
        }
        Ok(())
    }
}

fn rendition(it: &Rendition, f: &mut Formatter) -> fmt::Result {
    Tag::new("MEDIA")
        .with("TYPE", Some(it.media_type.name()))
        .quoted("GROUP-ID", Some(&it.group))
        .quoted("NAME", Some(&it.name))
        .quoted("LANGUAGE", it.language.as_ref())
        .flag("DEFAULT", it.default)
        .flag("AUTOSELECT", it.autoselect)
        .flag("FORCED", it.forced)
        .quoted("CHARACTERISTICS", it.characteristics.as_ref())
        .quoted("CHANNELS", it.channels.as_ref())
        .quoted("INSTREAM-ID", it.instream_id.as_ref())
        .quoted("URI", it.uri.as_ref())
        .end(f)
}

fn variant(name: &str, it: &Variant) -> Tag {
    let size = it.resolution.map(|it| format!("{}x{}", it.0, it.1));
    let rate = (it.frame_rate).map(|it| format!("{}.{:03}", it / 1000, it % 1000));
    let tag = Tag::new(name)
        .with("BANDWIDTH", Some(it.bandwidth))
        .with("AVERAGE-BANDWIDTH", it.average_bandwidth)
        .quoted("CODECS", it.codecs.as_ref())
        .with("RESOLUTION", size)
        .with("FRAME-RATE", rate)
        .with("VIDEO-RANGE", it.video_range.as_ref());
    (it.groups.iter()).fold(tag, |tag, it| tag.quoted(it.0.name(), Some(&it.1)))
}
