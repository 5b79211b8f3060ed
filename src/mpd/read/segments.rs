//! SegmentBase, SegmentList and SegmentTemplate.

use super::reader::{Reader, length};
use crate::mpd::{SegmentInfo, SegmentKind, SegmentTimeline, TimelineEntry, UrlRange};
use crate::xml::{Element, Error};

impl Reader<'_> {
    /// A level may have only one of the three. Where it has more, they complete each other.
    pub(super) fn segments(&mut self, parent: &Element) -> Result<Option<SegmentInfo>, Error> {
        let mut merged: Option<SegmentInfo> = None;
        for kind in [SegmentKind::Base, SegmentKind::List, SegmentKind::Template] {
            if let Some(element) = parent.child(kind.element()) {
                let own = self.segment_info(element, kind)?;
                merged = Some(match merged {
                    Some(other) => own.inherit(&other),
                    None => own,
                });
            }
        }
        Ok(merged)
    }

    fn segment_info(&mut self, it: &Element, kind: SegmentKind) -> Result<SegmentInfo, Error> {
        let resource = |name| {
            let child = it.child(name);
            child
                .map(|it| url_range(it, "sourceURL", "range"))
                .transpose()
        };
        let urls = self.all(it, "SegmentURL", |_, it| {
            url_range(it, "media", "mediaRange")
        })?;
        let timeline = it.child("SegmentTimeline");
        Ok(SegmentInfo {
            kind,
            timescale: it.get("timescale")?,
            presentation_time_offset: it.get("presentationTimeOffset")?,
            ept_delta: self.hint(it, "eptDelta"),
            time_shift_buffer_depth: length(it, "timeShiftBufferDepth")?,
            availability_time_offset: self.hint(it, "availabilityTimeOffset"),
            availability_time_complete: self.hint(it, "availabilityTimeComplete"),
            index_range: it.get("indexRange")?,
            initialization_url: resource("Initialization")?,
            representation_index: resource("RepresentationIndex")?,
            duration: it.get("duration")?,
            start_number: it.get("startNumber")?,
            end_number: it.get("endNumber")?,
            timeline: timeline.map(|it| self.timeline(it)).transpose()?,
            urls: urls.into(),
            media: it.string("media"),
            initialization: it.string("initialization"),
        })
    }

    fn timeline(&mut self, it: &Element) -> Result<SegmentTimeline, Error> {
        let entries = self.all(it, "S", |reader, it| {
            let entry = TimelineEntry {
                t: it.get("t")?,
                n: it.get("n")?,
                d: it.require("d")?,
                r: it.get("r")?.unwrap_or(0),
            };
            if entry.d == 0 {
                reader.warnings.push(it.error("S@d is zero"));
            }
            Ok(entry)
        })?;
        Ok(SegmentTimeline::new(entries))
    }
}

fn url_range(it: &Element, url: &str, range: &str) -> Result<UrlRange, Error> {
    Ok(UrlRange {
        url: it.string(url),
        range: it.get(range)?,
    })
}
