//! The MPD, as a view of the state.

use std::collections::BTreeMap;

use super::{events, protection};
use crate::media::MediaKind;
use crate::mp4::SEVI_SCHEME;
use crate::mpd::{self, Descriptor, Mpd, scheme};
use crate::package::state::{Period, PresentationState, Representation};
use crate::package::{AdMarkers, Carriage, Config, compat};
use crate::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MpdType {
    Dynamic {
        planned_end: Option<Nanos>,
    },
    /// Static, but on the live timeline, for those who are still watching.
    Final,
    /// For playing on demand. It has no window, so it starts at the oldest segment that is left.
    Static,
}

pub fn build_mpd(state: &PresentationState, config: &Config, mpd_type: MpdType) -> Mpd {
    let live = matches!(mpd_type, MpdType::Dynamic { .. });
    let trimmed = (mpd_type == MpdType::Static).then(|| state.without_expired());
    let state = trimmed.as_ref().unwrap_or(state);
    let first = state.periods.iter().find(|period| !period.is_empty());
    let zero = first
        .filter(|_| trimmed.is_some())
        .map_or(Nanos::ZERO, |first| first.start);
    let writer = Writer {
        zero,
        state,
        config,
        live,
    };
    let longest = state.periods.iter().map(longest_segment).max();
    let mut mpd = Mpd {
        id: Some(state.token.clone()),
        profiles: vec![scheme::PROFILE_LIVE.to_owned()],
        availability_start_time: Some(state.availability_start + zero),
        publish_time: Some(state.mpd.publish_time),
        media_presentation_duration: Some(state.reached() - zero),
        min_buffer_time: config.segment_duration,
        periods: writer.periods(),
        ..Mpd::default()
    };
    if let Some(title) = &config.title {
        mpd.program_information.push(mpd::ProgramInformation {
            title: Some(title.clone()),
            ..Default::default()
        });
    }
    if let Some(url) = &config.broadcast_url {
        // Ordinary players take the first.
        let base = |url: &str, name: &str, priority| mpd::BaseUrl {
            service_location: Some(name.to_owned()),
            priority: Some(priority),
            ..mpd::BaseUrl::new(url)
        };
        mpd.base_urls = vec![base("./", "unicast", 1), base(url, "broadcast", 2)];
    }
    let MpdType::Dynamic { planned_end } = mpd_type else {
        mpd.min_buffer_time = longest.unwrap_or_default().max(config.segment_duration);
        make_end_seekable(&mut mpd);
        return mpd;
    };
    mpd.dynamic = true;
    mpd.time_shift_buffer_depth = config.window();
    mpd.media_presentation_duration = planned_end;
    mpd.minimum_update_period = Some(config.minimum_update_period());
    mpd.presentation_time_described = state.mpd.described;
    mpd.utc_timings.push(writer.utc_timing());
    let duration = state
        .periods
        .back()
        .map(|period| period.segment_duration.nanos());
    let delay = config.suggested_delay(duration.unwrap_or_default());
    mpd.suggested_presentation_delay = Some(delay);
    if config.live_chunk().is_some() {
        mpd.service_descriptions.push(low_latency_service(delay));
    }
    mpd
}

fn make_end_seekable(mpd: &mut Mpd) {
    let Some(last) = mpd.periods.last_mut() else {
        return;
    };
    if let Some((start, duration)) = last.start.zip(last.duration) {
        let end = compat::seekable_end(start, start + duration);
        last.duration = Some(end - start);
        mpd.media_presentation_duration = Some(end);
    }
}

fn low_latency_service(target: Nanos) -> mpd::ServiceDescription {
    mpd::ServiceDescription {
        id: Some(0),
        latency: Some(mpd::Latency {
            reference_id: Some(0),
            target: Some(target),
            min: Some(target / 2),
            max: Some(target * 6),
        }),
        playback_rate: Some(mpd::PlaybackRate {
            min: Some(0.95),
            max: Some(1.05),
        }),
        ..Default::default()
    }
}

fn longest_segment(period: &Period) -> Nanos {
    let longest = |rep: &Representation| {
        let ticks = rep
            .segments
            .timeline()
            .iter()
            .map(|repeat| repeat.duration)
            .max()?;
        Some(rep.timescale.nanos(ticks))
    };
    let listed = period.representations.iter().filter(|_| period.timeline);
    let longest = listed.filter_map(longest).max();
    longest
        .unwrap_or(period.segment_duration.nanos())
        .ceil_to(Nanos::MILLISECOND)
}

struct Writer<'a> {
    state: &'a PresentationState,
    config: &'a Config,
    live: bool,
    /// The presentation time at which the MPD's timeline starts.
    zero: Nanos,
}

impl Writer<'_> {
    /// Any web server can tell the time, by the `Date` with which it answers for the MPD.
    fn utc_timing(&self) -> Descriptor {
        match &self.config.utc_timing_url {
            Some(url) => Descriptor::new(scheme::UTC_HTTP_XSDATE, url),
            None => Descriptor::new(
                scheme::UTC_HTTP_HEAD,
                mpd::path_as_url(&self.config.mpd_name),
            ),
        }
    }

    fn periods(&self) -> Vec<mpd::Period> {
        let all = &self.state.periods;
        let shown = |period: &&Period| !period.is_empty() || (self.live && !period.closed);
        let listed: Vec<_> = all.iter().filter(shown).collect();
        let earlier = std::iter::once(None).chain(listed.iter().copied().map(Some));
        let periods = listed.iter().zip(earlier);
        let mut periods = Vec::from_iter(periods.map(|(it, earlier)| self.period(it, earlier)));
        let events = events::of_application(self.state);
        for event in events.chain(events::markers(self.state)) {
            let index = listed.partition_point(|period| period.start <= event.time);
            let index = index.saturating_sub(1);
            if let Some((period, source)) = periods.get_mut(index).zip(listed.get(index)) {
                event.add_to(period, source.start);
            }
        }
        periods
    }

    /// Video is cut exactly at a Period's start, which continuity promises. Audio is cut at its
    /// nearest frame, so it can promise only the same init segment.
    fn continuity(
        &self,
        (period, earlier): (&Period, &Period),
        reps: &[&Representation],
    ) -> Option<Descriptor> {
        let is_exact = |it: &&Representation| it.picture.is_some() && it.sound.is_none();
        let scheme = match reps.iter().all(is_exact) && earlier.aligned {
            true => scheme::PERIOD_CONTINUITY,
            false => scheme::PERIOD_CONNECTIVITY,
        };
        let is_wanted = self.config.ad_markers == AdMarkers::Periods;
        (is_wanted && period.follows_on(earlier, reps.iter().copied()))
            .then(|| Descriptor::new(scheme, format!("p{}", earlier.id)))
    }

    fn period(&self, period: &Period, earlier: Option<&Period>) -> mpd::Period {
        let mut sets: BTreeMap<_, Vec<&Representation>> = BTreeMap::new();
        for rep in &period.representations {
            sets.entry(compat::set_order(rep)).or_default().push(rep);
        }
        let sets = sets.values().filter_map(|reps| {
            let mut set = self.set(period, reps)?;
            let continuity = earlier.and_then(|it| self.continuity((period, it), reps));
            set.common.supplemental_properties.extend(continuity);
            Some(set)
        });
        mpd::Period {
            id: Some(format!("p{}", period.id)),
            start: Some(period.start - self.zero),
            duration: period.closed.then(|| period.reached - period.start),
            adaptation_sets: sets.collect(),
            ..Default::default()
        }
    }

    fn set(&self, period: &Period, reps: &[&Representation]) -> Option<mpd::AdaptationSet> {
        let first = reps.first()?;
        let multiplex = !first.components.is_empty();
        let all = &period.representations;
        let (content_type, group) = match first.content {
            MediaKind::Video => ("video", 1),
            MediaKind::Audio => ("audio", 2),
            MediaKind::Text => ("text", 3),
        };
        let grouped = all.iter().any(|rep| !rep.components.is_empty());
        let subtitle = (first.content == MediaKind::Text).then_some("subtitle");
        let role = first.role.as_deref().or(subtitle);
        let pictures = || reps.iter().filter_map(|rep| rep.picture.as_ref());
        let colour = pictures().take(1).flat_map(|picture| &picture.colour);
        let sap = reps.iter().map(|rep| rep.start_with_sap).max();
        let captions = reps
            .iter()
            .map(|rep| &rep.captions)
            .find(|it| !it.is_empty());
        let components = first.components.iter().zip(1..).filter_map(|(id, track)| {
            let rep = all.get(period.index_of(id)?)?;
            let video = rep.content == MediaKind::Video;
            Some(mpd::ContentComponent {
                id: Some(u32::to_string(&track)),
                lang: rep.language.clone(),
                content_type: Some(if video { "video" } else { "audio" }.to_owned()),
                roles: Vec::new(),
            })
        });
        Some(mpd::AdaptationSet {
            id: Some(first.set.to_string()),
            group: grouped.then_some(if multiplex { 0 } else { group }),
            lang: first.language.clone(),
            content_type: (!multiplex).then(|| content_type.to_owned()),
            max_width: pictures().map(|picture| picture.width).max(),
            max_height: pictures().map(|picture| picture.height).max(),
            segment_alignment: period.aligned || first.picture.is_none() || reps.len() == 1,
            common: mpd::Common {
                mime_type: Some(first.content.media_type().to_owned()),
                start_with_sap: sap.filter(|&sap| sap <= 6).map(Into::into),
                essential_properties: Vec::from_iter(
                    multiplex.then(|| Descriptor::new(scheme::MULTIPLEX, 1)),
                ),
                content_protections: (first.protection.iter())
                    .flat_map(protection::descriptors)
                    .collect(),
                supplemental_properties: (colour.map(descriptor))
                    .chain(protection::switching(self.state, period, first.set))
                    .collect(),
                inband_event_streams: self.inband_streams(period, first.content),
                ..Default::default()
            },
            accessibility: captions.into_iter().flatten().map(descriptor).collect(),
            roles: Vec::from_iter(role.map(|role| Descriptor::new(scheme::ROLE, role))),
            content_components: components.collect(),
            representations: reps
                .iter()
                .map(|r| self.representation(period, r))
                .collect(),
            ..Default::default()
        })
    }

    fn inband_streams(&self, period: &Period, content: MediaKind) -> Vec<mpd::EventStream> {
        let sevi = [(SEVI_SCHEME, "0"), (SEVI_SCHEME, "1")].into_iter();
        let sevi = sevi.filter(|_| self.config.carriage == Carriage::Emsg);
        let reload = compat::declares_expiry(self.config, period, content)
            .then_some((scheme::MPD_EVENT, "1"));
        let others = self
            .state
            .schemes
            .iter()
            .filter(|_| content != MediaKind::Text);
        let others = others.map(|(scheme, value)| (scheme.as_str(), value.as_str()));
        let stream = |(scheme, value): (&str, &str)| mpd::EventStream {
            scheme_id_uri: scheme.to_owned(),
            value: Some(value.to_owned()).filter(|value| !value.is_empty()),
            ..Default::default()
        };
        sevi.chain(reload).chain(others).map(stream).collect()
    }

    fn representation(&self, period: &Period, rep: &Representation) -> mpd::Representation {
        let segments = self.template(period, rep);
        let mut common = mpd::Common {
            codecs: Some(rep.codecs.clone()),
            ..Default::default()
        };
        if let Some(picture) = &rep.picture {
            let (across, down) = picture.pixel_aspect;
            common.width = Some(picture.width);
            common.height = Some(picture.height);
            common.sar = Some(format!("{across}:{down}"));
            common.frame_rate = picture.frame_rate.map(|rate| mpd::FrameRate {
                numerator: rate.0,
                denominator: rate.1,
            });
        }
        if let Some(sound) = &rep.sound {
            common.audio_sampling_rate = Some(sound.rate);
            common.audio_channel_configurations = sound.channels.iter().map(descriptor).collect();
        }
        if segments.availability_time_offset.is_some() {
            let made = self.state.availability_start + period.start - self.config.margin();
            common.producer_reference_times = vec![mpd::ProducerReferenceTime {
                id: 0,
                inband: true,
                kind: Some("encoder".to_owned()),
                wall_clock_time: made,
                presentation_time: segments.presentation_time_offset.unwrap_or(0),
                utc_timing: Some(self.utc_timing()),
            }];
        }
        mpd::Representation {
            id: rep.id.clone(),
            bandwidth: rep
                .peak
                .filter(|_| !self.live)
                .unwrap_or(rep.bandwidth)
                .max(1),
            common,
            segments: Some(segments),
            ..Default::default()
        }
    }

    fn template(&self, period: &Period, rep: &Representation) -> mpd::SegmentInfo {
        // 2.002 s is no whole number of ticks at 44.1 kHz, and a rounded duration would drift.
        let exact = period.segment_duration.exact(rep.timescale);
        let (timescale, duration) = match exact {
            _ if period.timeline => (rep.timescale, None),
            Some(duration) => (rep.timescale, Some(duration)),
            None => (
                period.segment_duration.scale,
                Some(period.segment_duration.value),
            ),
        };
        let last = rep
            .last_number
            .unwrap_or(period.next_number.saturating_sub(1));
        // Players differ on whether a last sliver of the Period has a segment.
        let implied = [period.reached, period.reached - Nanos::MILLISECOND]
            .map(|end| (period.start_number + period.grid_count(end)).saturating_sub(1));
        let ahead = rep.availability_time_offset.filter(|_| self.live);
        // The start was rounded down to a microsecond, which must not cost a tick.
        let offset = timescale.floor(period.start + Nanos::MICROSECOND - Nanos(1));
        let zero = timescale.round(self.state.media_time_offset);
        mpd::SegmentInfo {
            timescale: Some(timescale),
            presentation_time_offset: Some(unsigned(offset.saturating_add(zero)))
                .filter(|&offset| offset > 0),
            availability_time_offset: ahead.map(mpd::TimeOffset),
            availability_time_complete: ahead.map(|_| false),
            duration: duration.map(unsigned),
            start_number: Some(if period.timeline {
                period.first_kept
            } else {
                period.start_number
            }),
            end_number: (period.closed && !period.timeline && implied != [last; 2]).then_some(last),
            timeline: period.timeline.then(|| timeline(rep, zero)),
            media: Some(rep.segment_path(&self.state.token, "$Number$")),
            initialization: Some(rep.init.clone()),
            ..Default::default()
        }
    }
}

/// `zero` is the media time at which the presentation starts.
fn timeline(rep: &Representation, zero: i64) -> mpd::SegmentTimeline {
    let mut end = None;
    let entries = rep
        .segments
        .timeline()
        .iter()
        .map(|repeat| mpd::TimelineEntry {
            t: (end.replace(repeat.end()) != Some(repeat.time))
                .then(|| unsigned(repeat.time.saturating_add(zero))),
            n: None,
            d: unsigned(repeat.duration),
            r: repeat.count.max(1) - 1,
        });
    mpd::SegmentTimeline::new(entries.collect())
}

fn descriptor((scheme, value): &(String, String)) -> Descriptor {
    Descriptor::new(scheme, value)
}

fn unsigned(ticks: i64) -> u64 {
    u64::try_from(ticks).unwrap_or(0)
}
