//! Which Representation a lane takes its next segment from, and by which way.

use std::sync::Arc;

use super::{Choice, Lane, Surroundings, Target};
use crate::mpd::{AddressError, Resource};
use crate::play::Via;
use crate::play::abr::Situation;
use crate::play::context::Context;
use crate::play::programme::Programme;
use crate::play::routing::{Candidate, Route, Wanted};
use crate::time::Nanos;

/// Beside video, another stream may use one part in this many of the link.
const MINOR_SHARE: u64 = 8;

pub enum Way {
    Take(Target, Resource, Via),
    Skip,
}

impl Lane {
    /// ABR's choice. `None` if the Period has nothing for this stream.
    pub(super) fn choose(
        &mut self,
        cx: &Context,
        programme: &Programme,
        around: Surroundings,
    ) -> Option<Arc<Choice>> {
        self.shunned.retain(|(_, until)| *until > cx.now);
        let ladder = self.cursor.ladder.as_ref()?;
        let first = ladder.choices.first()?;
        if ladder.rungs.len() == 1 {
            return Some(first.clone());
        }
        let limits = cx.config.limits;
        let link = match limits.connection_speed {
            // A recording cannot change its format midway, so it takes the best and keeps it.
            0 if cx.config.fragments => Some(u64::MAX),
            0 => programme.throughput.estimate(),
            stated => Some(stated),
        };
        let situation = Situation {
            budget: link.map(|link| match around.leads {
                true => link.saturating_sub(around.others_bandwidth),
                false => link / MINOR_SHARE,
            }),
            current: self.current.as_ref().map(|it| it.bandwidth),
            buffered: self.outlet.buffered(around.played),
            segment_duration: self.cursor.step(),
            chunked: programme.is_dynamic() && first.is_chunked(),
        };
        let best = limits.choose(&ladder.rungs, situation);
        // Among equals, stay with the one in use.
        let held = self
            .current
            .as_ref()
            .and_then(|it| ladder.choices.iter().position(|choice| choice.id == it.id));
        let best = held
            .filter(|&index| ladder.rungs.get(index) == ladder.rungs.get(best))
            .unwrap_or(best);
        let allowed = limits.allowed(&ladder.rungs);
        let lower = allowed.clone().rev().filter(|&index| index <= best);
        let mut nearest = lower
            .chain(allowed)
            .filter_map(|index| ladder.choices.get(index));
        nearest
            .find(|it| !self.is_shunned(it))
            .or(ladder.choices.get(best))
            .cloned()
    }

    pub(super) fn is_shunned(&self, choice: &Choice) -> bool {
        self.shunned.iter().any(|(id, _)| *id == choice.id)
    }

    /// The BaseURL to use for this Representation.
    pub(super) fn base(&mut self, cx: &Context, choice: &Choice) -> usize {
        if self.trouble.is_none() && cx.now >= self.base.1 {
            self.base.0 = 0;
        }
        self.base.0 % choice.addressing.base_count().max(1)
    }

    /// The way to the segment that ABR wants, or to one that the router prefers.
    pub(super) fn route(
        &mut self,
        cx: &mut Context,
        programme: &Programme,
        wanted: Target,
    ) -> Result<Way, AddressError> {
        let base = self.base(cx, &wanted.choice);
        let (Some(router), Some(ladder)) = (&mut cx.router, &self.cursor.ladder) else {
            let resource = wanted.choice.addressing.media(&wanted.segment, base)?;
            return Ok(Way::Take(wanted, resource, Via::Unicast));
        };
        let mut others: Vec<_> = ladder
            .choices
            .iter()
            .enumerate()
            .filter(|(_, it)| it.id != wanted.choice.id)
            .collect();
        let ideal = wanted.choice.rung.bandwidth;
        others.sort_by_key(|(index, it)| {
            (
                *index >= ladder.rungs.len(),
                it.rung.bandwidth > ideal,
                it.rung.bandwidth.abs_diff(ideal),
            )
        });
        let others = others
            .into_iter()
            .filter_map(|(_, choice)| self.cursor.next(programme, choice));
        let (mut candidates, mut ways) = (Vec::new(), Vec::new());
        for target in [wanted.clone()].into_iter().chain(others) {
            let (choice, count) = (&target.choice, target.choice.addressing.base_count());
            for resource in (0..count).filter_map(|turn| {
                choice
                    .addressing
                    .media(&target.segment, (base + turn) % count)
                    .ok()
            }) {
                candidates.push(Candidate {
                    url: resource.url,
                    representation: choice.id.to_string(),
                    fits: cx.config.limits.fits(&choice.rung),
                });
                ways.push((target.clone(), resource.range));
            }
        }
        let ended = programme
            .is_dynamic()
            .then(|| programme.wall_time(wanted.end()));
        let question = Wanted {
            position: wanted.segment.start,
            duration: wanted.duration(),
            available_for: ended.map_or(Nanos::MAX, |time| cx.clock.estimate(cx.now) - time),

            candidates: &candidates,
        };
        Ok(match router.segment(cx.now, &question) {
            Route::Take {
                candidate,
                url,
                via,
                detour,
            } => {
                self.detour = detour;
                let (target, range) = ways
                    .into_iter()
                    .nth(candidate)
                    .ok_or(AddressError::NoSuchSegment)?;
                if target.choice.id != wanted.choice.id {
                    self.reason.get_or_insert("route");
                }
                Way::Take(target, Resource { url, range }, via)
            }

            Route::Skip => Way::Skip,
        })
    }
}
