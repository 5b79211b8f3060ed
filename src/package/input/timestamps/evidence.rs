//! What later frames say about a timestamp that is in doubt.

use crate::package::input::frame::Arrival;
use crate::time::Nanos;

/// So many frames must agree before a jump is believed.
const WITNESSES: usize = 3;

/// A hole that fewer frames vouch for is believed up to this length, where arrival says nothing.
const PLAUSIBLE_HOLE: Nanos = Nanos::from_secs(10);

/// Frames further from the doubted one than this may have jumped for a reason of their own. They
/// count only if they are back where they belong.
pub(super) const ONE_EVENT: Nanos = Nanos::from_millis(500);

/// Frames that gain this much on the clock have piled up. MPEG-TS packs at most 700 ms together.
const BACKLOG: Nanos = Nanos::from_millis(750);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Wait,
    /// The frame belongs here, as its timestamp says or nearly so.
    Sound(Nanos),
    /// Its timestamp is wrong or missing, and it belongs here.
    Stray(Nanos),
    /// It belongs at `pts`, and the track has jumped `by` so much.
    Jump {
        pts: Nanos,
        by: Nanos,
    },
}

/// The frame in question and those behind it.
pub(super) struct Evidence<'a> {
    pub first: &'a Arrival,
    pub later: &'a [Arrival],
    /// No more is worth waiting for.
    pub closed: bool,
    pub persistence: Nanos,
    /// For how long nothing arrived before the first.
    pub pause: Nanos,
}

impl Evidence<'_> {
    pub fn all(&self) -> impl Iterator<Item = &Arrival> + Clone {
        std::iter::once(self.first).chain(self.later)
    }

    /// Whether a live track that has leapt ahead by `error` has come most of the way back, as when
    /// its frames were stamped on arrival, late and bunched after a stall.
    pub fn has_caught_up(&self, error: Nanos, latest_error: Option<Nanos>) -> bool {
        let is_back = latest_error.is_some_and(|latest| latest.abs() < error / 8);
        self.first.is_live() && error > ONE_EVENT / 2 && is_back
    }

    /// Whether a track that has leapt ahead by `lead` is delivering what has piled up in a stall, or
    /// `None` while that may yet show. A leap as long as the pause puts the timestamps level with the
    /// clock, so if they were true, the frames after it could not gain on the clock. `earlier` is
    /// what is being taken out of them since an earlier stall.
    pub fn is_backlog(
        &self,
        (lead, earlier): (Nanos, Nanos),
        spacing: Option<Nanos>,
    ) -> Option<bool> {
        let first = self.first;
        let is_suspect = first.is_live() && !first.flushed && !first.frame.untimed;
        if !is_suspect || lead <= BACKLOG || (lead + earlier - self.pause).abs() > ONE_EVENT {
            return Some(false);
        }
        let lengths = self
            .later
            .iter()
            .map(|it| spacing.unwrap_or(it.frame.duration));
        let (span, waited) = (lengths.fold(Nanos::ZERO, |sum, it| sum + it), self.waited());
        match span - waited {
            _ if self.all().any(|it| it.frame.discont) => Some(false),
            gain if gain >= BACKLOG => Some(true),
            gain if gain > waited / 4 && waited >= self.persistence && !self.closed => None,
            _ => Some(false),
        }
    }

    /// From the arrival of the first frame to that of the last.
    fn waited(&self) -> Nanos {
        let last = self.later.last().unwrap_or(self.first);
        last.time - self.first.time
    }

    /// A track's first frame has nothing to follow on from, so it is judged by those after it.
    pub fn judge_first(&self) -> Verdict {
        let first = &self.first.frame;
        let later = self.later.iter().map(|it| &it.frame).take(WITNESSES + 1);
        let times = later.clone().filter(|it| !it.untimed).map(|it| it.pts);
        let (earliest, latest) = (times.clone().min(), times.max());
        let distance = earliest.map_or(Nanos::ZERO, |next| (next - first.end()).abs());
        let enough = if distance <= Nanos::SECOND {
            1
        } else {
            WITNESSES + 1
        };
        match earliest.zip(latest) {
            _ if self.later.len() < enough && !self.closed => Verdict::Wait,
            Some((earliest, latest))
                if later.len() > WITNESSES
                    && distance > Nanos::SECOND.max((latest - earliest) * 2) =>
            {
                let spacing = (latest - earliest) / WITNESSES as i64;
                let length = if first.duration > Nanos::ZERO {
                    first.duration
                } else {
                    spacing
                };
                Verdict::Stray(earliest - length)
            }
            _ => Verdict::Sound(first.pts),
        }
    }

    /// The verdict on a jump that no later frame has contradicted. `errors` are the distances of
    /// the frames from where they were expected, and `span` is how long they last.
    pub fn weigh(&self, errors: &[Nanos], span: Nanos, jump: Verdict, stray: Verdict) -> Verdict {
        let Verdict::Jump { by, .. } = jump else {
            return jump;
        };
        let (forward, live) = (by > Nanos::ZERO, self.first.is_live());
        let witnessed = errors.len() >= WITNESSES;
        if self.closed {
            let plausible = if live { self.pause * 2 } else { PLAUSIBLE_HOLE };
            return if witnessed || forward && by <= plausible {
                jump
            } else {
                stray
            };
        }
        // Frames that are stamped on arrival come late and bunched after a stall, and catch up.
        let spacing = span / errors.len().max(1) as i64;
        let recent = errors
            .iter()
            .rev()
            .take(2 + (ONE_EVENT.0 / spacing.0.max(1)) as usize);
        let gain = recent
            .clone()
            .next_back()
            .zip(errors.last())
            .map(|(&then, &now)| then - now);
        let catching_up = forward && live && gain.is_some_and(|gain| gain > ONE_EVENT / 10);
        // Live, the clock counts: what a burst says is not to be trusted before it is over.
        // Little is lost if a small step turns out to be wrong.
        let persistence = if by.abs() < ONE_EVENT / 4 {
            self.persistence.min(ONE_EVENT / 2)
        } else {
            self.persistence
        };
        match witnessed && !catching_up && (if live { self.waited() } else { span }) >= persistence
        {
            true => jump,
            false => Verdict::Wait,
        }
    }
}
