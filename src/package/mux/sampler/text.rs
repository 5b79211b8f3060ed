//! Turns cues into samples that cover a segment without a gap.

use crate::media::Sample;
use crate::mp4::Track;
use crate::mp4::text::{self, Cue};
use crate::package::input::Frame;
use crate::time::Nanos;

const MAX_CUE_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub(super) struct TextSampler {
    /// Cues that reach into segments still to come, in running time.
    cues: Vec<Cue>,
    media_time_offset: Nanos,
}

impl TextSampler {
    pub fn new(media_time_offset: Nanos) -> Self {
        let cues = Vec::new();
        Self {
            cues,
            media_time_offset,
        }
    }

    /// `offset` leads from running time to presentation time, in which the samples cover the interval.
    pub fn samples(
        &mut self,
        Track {
            format, timescale, ..
        }: &Track,
        frames: Vec<Frame>,
        offset: Nanos,
        (from, to): (Nanos, Nanos),
        mut warn: impl FnMut(String),
    ) -> Vec<Sample> {
        for frame in frames {
            let (start, end) = (frame.pts + offset, frame.end());
            let end = (frame.duration > Nanos::ZERO).then_some(end);
            match text::cues_from_buffer(format, &frame.data, frame.own_time, frame.pts, end) {
                Ok(cues)
                    if cues.iter().any(|cue| cue.end + offset < from) && from > Nanos::ZERO =>
                {
                    warn(format!(
                        "a cue at {start} came after its segment was written"
                    ));
                    self.cues.extend(cues);
                }
                Ok(cues) => self.cues.extend(cues),
                Err(error) => warn(format!("the cue at {start} is left out: {error}")),
            }
        }
        let mut room = MAX_CUE_BYTES;
        let fits = |cue: &&Cue| {
            room.checked_sub(cue.size())
                .map(|left| room = left)
                .is_some()
        };
        let kept = self.cues.iter().take_while(fits).count();
        if kept < self.cues.len() {
            warn(format!(
                "cues beyond {MAX_CUE_BYTES} pending bytes are left out"
            ));
            self.cues.truncate(kept);
        }
        let current = self.cues.iter().filter(|cue| cue.start + offset < to);
        let later = self.media_time_offset;
        let current = Vec::from_iter(current.map(|cue| cue.clone().shifted(offset + later)));
        let samples = text::samples_for(format, &current, from + later, to + later, *timescale);
        self.cues.retain(|cue| cue.end + offset > to);
        samples
    }
}
