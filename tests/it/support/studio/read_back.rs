//! Reads a stored presentation the way a client would: by what its MPD says.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use gstlivedash::cenc::Cipher;
use gstlivedash::media::codec::silent_frame;
use gstlivedash::media::{Format, Sample, SampleProtection};
use gstlivedash::mp4::{Emsg, Item, SegmentReader, ServerEvent, read_init};
use gstlivedash::mpd::{Presentation, Resource, Segment};
use gstlivedash::time::{Nanos, Ticks, WallTime};

use super::{Store, serial_of};

/// A sample on the MPD's timeline.
#[derive(Clone, Debug, PartialEq)]
pub struct Shown {
    pub serial: u64,
    pub time: Nanos,
    pub decode_time: Nanos,
    pub duration: Nanos,
    pub sync: bool,
    /// Silence, or a picture that is shown again.
    pub filler: bool,
    pub data: Bytes,
    /// How it was stored.
    pub protection: Option<SampleProtection>,
}

#[derive(Clone, Debug)]
pub struct ReadSegment {
    pub path: String,
    pub init: String,
    /// What the MPD says of it.
    pub listed: Segment,
    pub advertised: WallTime,
    pub written: WallTime,
    pub samples: Vec<Shown>,
    pub fragments: usize,
    pub server_events: Vec<ServerEvent>,
    pub emsgs: Vec<Emsg>,
    pub last: bool,
}

impl ReadSegment {
    pub fn server_event(&self, id: u8) -> Option<&ServerEvent> {
        self.server_events.iter().rfind(|event| event.id == id)
    }
}

fn path_of(resource: Resource) -> String {
    resource.url.path()[1..].to_owned()
}

/// A picture is in its place where it first shows, except that the very first may be shown early.
fn mark_repeats(segments: &mut [ReadSegment]) {
    let mut samples = Vec::from_iter(segments.iter_mut().flat_map(|it| &mut it.samples));
    let early = samples
        .iter()
        .take_while(|it| it.serial == samples[0].serial)
        .count();
    let mut seen = HashSet::new();
    for (index, sample) in samples.iter_mut().enumerate() {
        sample.filler = index + 1 < early || !seen.insert(sample.serial);
    }
}

impl Store {
    /// Every segment that the current MPD, which must be static, names for a Representation.
    pub fn read(&self, id: &str) -> Vec<ReadSegment> {
        let mpd = self.mpd();
        assert!(!mpd.dynamic);
        let start = mpd.availability_start_time.unwrap();
        let presentation = Presentation::new(mpd.clone(), "http://test/live.mpd".parse().unwrap());
        let (mut segments, mut is_video) = (Vec::new(), false);
        for (period, content) in mpd.periods.iter().enumerate() {
            let mut sets = content.adaptation_sets.iter().enumerate();
            let Some((set, rep)) = sets.find_map(|(set, content)| {
                Some((
                    set,
                    content.representations.iter().position(|r| r.id == id)?,
                ))
            }) else {
                continue;
            };
            let addressing = presentation.addressing(period, set, rep).unwrap();
            let init_path = path_of(addressing.init(0).unwrap().unwrap());
            let init = Arc::new(read_init(&self.get(&init_path).expect(&init_path)).unwrap());
            let track = init.tracks[0].to_track().unwrap();
            let silence = silent_frame(&track.format);
            is_video |= track.format.video().is_some();
            let time = |ticks: i64| {
                addressing.presentation_time(Ticks::new(ticks - track.media_start, track.timescale))
            };
            for listed in std::iter::successors(addressing.first(), |s| addressing.next(s)) {
                let path = path_of(addressing.media(&listed, 0).unwrap());
                let Some(file) = self.files.get(&path).filter(|file| file.complete) else {
                    panic!("{path} is missing from\n{}", self.mpd_text());
                };
                let mut segment = ReadSegment {
                    path,
                    init: init_path.clone(),
                    advertised: start
                        + listed.start
                        + addressing.timescale().nanos(listed.duration as i64),
                    listed,
                    written: file.written(),
                    samples: Vec::new(),
                    fragments: 0,
                    server_events: Vec::new(),
                    emsgs: Vec::new(),
                    last: false,
                };
                let mut reader = SegmentReader::new(init.clone(), 0);
                reader.push(file.data());
                reader.close();
                while let Some(item) = reader.next_item().unwrap() {
                    match item {
                        Item::Styp { last } => segment.last |= last,
                        Item::ServerEvent(event) => segment.server_events.push(event),
                        Item::Emsg(emsg) => segment.emsgs.push(emsg),
                        Item::Warning(warning) => panic!("{warning}"),
                        Item::Fragment(fragment) => {
                            segment.fragments += 1;
                            let runs = fragment.runs.iter().filter(|run| run.track_id == track.id);
                            segment.samples.extend(
                                runs.flat_map(|run| &run.samples)
                                    .map(|s| self.decrypted(s, &track.format))
                                    .map(|(s, protection)| Shown {
                                        protection,
                                        serial: serial_of(&s.data),
                                        time: time(s.decode_time + i64::from(s.composition_offset)),
                                        decode_time: time(s.decode_time),
                                        duration: track.timescale.nanos(s.duration.into()),
                                        sync: s.sync,
                                        filler: Some(&s.data) == silence.as_ref(),
                                        data: s.data.clone(),
                                    }),
                            );
                        }
                        _ => {}
                    }
                }
                reader.finish().unwrap();
                segments.push(segment);
            }
        }
        if is_video {
            mark_repeats(&mut segments);
        }
        segments
    }

    fn decrypted(&self, stored: &Sample, format: &Format) -> (Sample, Option<SampleProtection>) {
        let (mut sample, how) = (stored.clone(), stored.protection.as_deref());
        let kid = how.map(|it| it.encryption.kid);
        if let Some(key) = self.keys.iter().find(|it| Some(it.kid) == kid) {
            Cipher::new(&key.key).decrypt(format.protection().unwrap().scheme, &mut sample);
        }
        (sample, how.cloned())
    }

    /// Filler included.
    pub fn samples(&self, id: &str) -> Vec<Shown> {
        self.read(id).into_iter().flat_map(|s| s.samples).collect()
    }

    /// The input's samples. Any other must be filler that the sink has owned up to.
    #[track_caller]
    pub fn shown(&self, id: &str) -> Vec<Shown> {
        let mut shown = Vec::new();
        for segment in self.read(id) {
            let (filler, own): (Vec<_>, Vec<_>) =
                segment.samples.into_iter().partition(|s| s.filler);
            let notice = self
                .segments
                .iter()
                .find(|notice| notice.path == segment.path);
            assert!(
                filler.len() as u64 <= notice.map_or(0, |it| it.filler),
                "{}: {filler:#?}",
                segment.path
            );
            shown.extend(own);
        }
        shown
    }

    /// How many samples of filler the Representation has.
    pub fn filler(&self, id: &str) -> usize {
        self.samples(id)
            .iter()
            .filter(|sample| sample.filler)
            .count()
    }

    /// Segments start with keyframes, and no sample is decoded before the last one has ended.
    #[track_caller]
    pub fn assert_orderly(&self, id: &str) {
        for segment in self.read(id) {
            assert!(
                segment.samples.first().is_none_or(|s| s.sync),
                "{}",
                segment.path
            );
        }
        for pair in self.samples(id).windows(2) {
            let overlap = pair[0].decode_time + pair[0].duration - pair[1].decode_time;
            assert!(
                overlap < Nanos::MILLISECOND,
                "{id}: {pair:#?}\n{}",
                self.mpd_text()
            );
        }
    }

    #[track_caller]
    pub fn assert_on_time(&self, id: &str) {
        for segment in self.read(id) {
            let late = segment.written - segment.advertised;
            assert!(late <= Nanos::ZERO, "{} is {late} late", segment.path);
        }
    }
}
