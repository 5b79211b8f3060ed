//! Reads what a video track's bitstream says, since flags and caps tell too little: where decoding
//! can start, which fields make a frame, whether a picture was lost,
//! where a new format begins, and which captions there are.

use std::collections::BTreeSet;

use super::frame::{Arrival, Frame};
use super::parameter_sets::{self, ParameterSets};
use crate::log::{Log, debug};
use crate::media::codec::avc::{Slice, SliceSyntax};
use crate::media::codec::captions::{Channel, Detector};
use crate::media::codec::nal::Kind;
use crate::media::codec::{EntryPoint, av1, vp9};
use crate::media::{Codec, Format};
use crate::package::config::Config;

#[derive(Debug, Default)]
pub(super) struct PictureReader {
    format: Option<Format>,
    /// From caps that came in mid-GOP. It takes effect at the next entry point.
    deferred: Option<Format>,
    parameter_sets: Option<ParameterSets>,
    slice_syntax: Option<SliceSyntax>,
    /// Files are taken as they are, which spares reading each slice header.
    looks_for_losses: bool,
    /// Apple's players take H.265 only as `hvc1`, whose samples have no parameter sets.
    wants_hvc1: bool,
    last_reference: Option<Slice>,
    first_field: Option<(Arrival, Slice)>,
    captions: Detector,
    log: Log,
}

impl PictureReader {
    pub fn new(config: &Config, log: Log) -> Self {
        Self {
            looks_for_losses: config.dynamic,
            wants_hvc1: config.hls,
            log,
            ..Self::default()
        }
    }

    pub fn captions(&self) -> &BTreeSet<Channel> {
        self.captions.channels()
    }

    /// Passes on whole frames. A frame that still has a format starts that format.
    pub fn read(&mut self, mut arrival: Arrival, mut pass: impl FnMut(Arrival)) {
        let hvc1 = (arrival.format.as_ref().filter(|_| self.wants_hvc1)).and_then(Format::as_hvc1);
        let offered = hvc1.or(arrival.format.take());
        if let Some(format) = &offered {
            self.slice_syntax = slice_syntax(format);
        }
        arrival.format = self.inspect(&mut arrival.frame, offered);
        let field = self.read_slices(&mut arrival.frame);
        match (self.first_field.take(), field) {
            // Players and hardware decoders expect both fields in one sample.
            (Some((mut first, one)), Some(other))
                if one.pairs_with(other) && arrival.format.is_none() =>
            {
                let (frame, second) = (&mut first.frame, arrival.frame);
                let nominal = self.format.as_ref().and_then(|it| it.frame_duration(&[]));
                frame.duration = nominal.unwrap_or(frame.duration + second.duration);
                frame.data = [&frame.data[..], &second.data[..]].concat().into();
                pass(first);
            }
            (unpaired, _) => {
                unpaired.into_iter().for_each(|(first, _)| pass(first));
                match field {
                    Some(field) => self.first_field = Some((arrival, field)),
                    None => pass(arrival),
                }
            }
        }
    }

    /// The first field of a frame whose second will not come.
    pub fn finish(&mut self) -> Option<Arrival> {
        self.first_field.take().map(|(first, _)| first)
    }

    /// Sets the frame's entry point, and returns the format that starts with it.
    fn inspect(&mut self, frame: &mut Frame, offered: Option<Format>) -> Option<Format> {
        let format = offered.as_ref().or(self.format.as_ref())?;
        let syntax = match &offered {
            Some(offered) => offered.nal_syntax(),
            None => self.parameter_sets.as_ref().map(ParameterSets::syntax),
        };
        let picture =
            syntax.and_then(|it| it.picture(&frame.data, |data| self.captions.read(data)));
        let is_key = match format.codec() {
            Codec::Av1 => av1::is_keyframe(&frame.data).unwrap_or(frame.sync),
            Codec::Vp9 => vp9::Keyframe::read(&frame.data).is_ok(),
            _ => frame.sync,
        };
        frame.entry = picture.map_or(is_key.then_some(EntryPoint::Idr), |it| it.entry);
        frame.sync = frame.entry.is_some();

        let started = self.choose_format(offered, frame.entry);
        let sets = self.parameter_sets.as_mut().zip(picture);
        if let Some(data) = sets.and_then(|(sets, picture)| sets.complete(&frame.data, picture)) {
            debug!(
                self.log,
                "the picture at {} gets the PPS that the init segment lacks", frame.pts
            );
            frame.data = data;
        }
        let is_hvc1 = |it: &&Format| self.wants_hvc1 && it.codec() == Codec::Hvc1;
        if let Some((sets, format)) = (self.parameter_sets.as_ref())
            .zip(self.format.as_ref().filter(is_hvc1))
            .filter(|_| picture.is_some_and(|it| it.has_parameter_sets))
        {
            frame.data = sets.without_stated(&frame.data, format);
        }
        started
    }

    fn choose_format(
        &mut self,
        offered: Option<Format>,
        entry: Option<EntryPoint>,
    ) -> Option<Format> {
        let starts_gop = entry.is_some_and(|entry| entry != EntryPoint::Intra);
        let new = match offered {
            Some(offered) => offered,
            None => self.deferred.take_if(|_| starts_gop)?,
        };
        self.deferred = None;
        let size = |format: &Format| format.video().map(|video| (video.width, video.height));
        if let Some(old) = &self.format
            && (old.codec(), size(old), old.nal_syntax())
                == (new.codec(), size(&new), new.nal_syntax())
        {
            let same = *old == new || parameter_sets::differ_alone(old, &new);
            if same || !starts_gop {
                let outcome = if same {
                    "need no new format"
                } else {
                    "wait for an entry point"
                };
                debug!(self.log, "the new caps {outcome}");
                self.parameter_sets
                    .iter_mut()
                    .for_each(|sets| sets.update(&new));
                self.deferred = (!same).then_some(new);
                return None;
            }
        }
        self.parameter_sets = new
            .nal_syntax()
            .map(|syntax| ParameterSets::new(syntax, &new));
        self.format = Some(new.clone());
        Some(new)
    }

    /// Marks a frame that follows a loss, since demuxers often do not. Returns the field that the
    /// frame is, if it is no more than one.
    fn read_slices(&mut self, frame: &mut Frame) -> Option<Slice> {
        let coding = self
            .slice_syntax
            .filter(|it| it.has_fields || self.looks_for_losses)?;
        let syntax = self.parameter_sets.as_ref()?.syntax();
        let units = syntax
            .units(&frame.data)
            .filter(|unit| syntax.kind(unit) == Kind::Slice);
        let mut slices = units.map(|unit| coding.slice(unit));
        let first = slices.next()??;
        let is_lone_field =
            first.is_field() && slices.all(|slice| slice.is_none_or(|it| !it.pairs_with(first)));
        drop(slices);
        if self
            .last_reference
            .is_some_and(|last| coding.shows_loss(last, first))
        {
            debug!(
                self.log,
                "a picture is missing before the one at {}", frame.pts
            );
            (frame.discont, self.last_reference) = (true, None);
        }
        if first.is_reference {
            self.last_reference = Some(first);
        }
        is_lone_field.then_some(first)
    }
}

fn slice_syntax(format: &Format) -> Option<SliceSyntax> {
    let syntax = format.nal_syntax().filter(|syntax| !syntax.is_hevc())?;
    SliceSyntax::of(syntax.parameter_sets(format.config()).first()?)
}
