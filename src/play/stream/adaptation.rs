//! Which Representation a stream takes its next segment from, and by which way.

use std::sync::Arc;

use super::abr::Situation;
use super::frames::Share;
use super::ladder::{Ladder, Representation};
use super::order::{Order, Surroundings};
use super::position::StreamPosition;
use super::segment::MediaSegment;
use crate::log::{debug, info};
use crate::mpd::{AddressError, Resource};
use crate::play::config::Config;
use crate::play::manifest::Timeline;
use crate::play::mbms::{Candidate, Detour, Route, Router, Wanted};
use crate::play::outbox::Outbox;
use crate::play::output::{Report, Switch};
use crate::play::request::{Purpose, Via};
use crate::time::Nanos;

/// Beside video, another stream may use one part in this many of the link.
const MINOR_SHARE: u64 = 8;

/// The Representation last delivered.
#[derive(Clone, Debug)]
struct Current {
    /// As of the last switch that was reported, like `via`.
    detour: Option<Detour>,
    id: Arc<str>,
    bandwidth: u64,
    via: Via,
}

#[derive(Debug)]
pub struct Adaptation {
    config: Arc<Config>,
    current: Option<Current>,
    chosen: Option<Arc<str>>,
    /// Of the segment that was last routed.
    detour: Option<Detour>,
    /// Why the next switch happens, if not for the bandwidth.
    reason: Option<&'static str>,
    /// Representations to avoid, each until a time.
    shunned: Vec<(Arc<str>, Nanos)>,
}

impl Adaptation {
    pub fn new(config: Arc<Config>) -> Self {
        Self {
            config,
            current: None,
            chosen: None,
            detour: None,
            reason: Some("start"),
            shunned: Vec::new(),
        }
    }

    /// After a seek, all is worth trying again. A `muted` stream has no Representation.
    pub fn restart(&mut self, muted: bool) {
        self.current.take_if(|_| muted);
        (self.detour, self.shunned) = Default::default();
    }

    /// The Representation that was last delivered.
    pub fn id(&self) -> Option<&str> {
        self.current.as_ref().map(|it| &*it.id)
    }

    pub fn bandwidth(&self) -> u64 {
        self.current.as_ref().map_or(0, |it| it.bandwidth)
    }

    /// Takes note of a ladder for a new Period, or for the `same` one in a new MPD.
    pub fn note_ladder(&mut self, ladder: &Ladder, same: bool) {
        if self.id().is_some_and(|id| ladder.find(id).is_none()) {
            self.reason = Some(if same { "removed" } else { "period" });
        }
    }

    /// `None` if the Period has nothing for this stream.
    pub fn choose(
        &mut self,
        position: &StreamPosition,
        buffered: Nanos,
        timeline: &Timeline,
        around: Surroundings,
    ) -> Option<Arc<Representation>> {
        self.shunned
            .retain(|(_, until)| *until > timeline.clock.now);
        let ladder = position.ladder.as_ref()?;
        let first = ladder.reps.first()?;
        if ladder.rungs.len() == 1 {
            return Some(first.clone());
        }
        let limits = self.config.limits;
        let link = match limits.connection_speed {
            // A recording cannot change its format midway, so it takes the best and keeps it.
            0 if self.config.fragments => Some(u64::MAX),
            0 => around.throughput,
            stated => Some(stated),
        };
        let situation = Situation {
            budget: link.map(|link| match around.leads {
                true => link.saturating_sub(around.others_bandwidth),
                false => link / MINOR_SHARE,
            }),
            current: self.current.as_ref().map(|it| it.bandwidth),
            buffered,
            segment_duration: position.step(),
            chunked: timeline.is_dynamic() && first.is_chunked(),
        };
        let best = limits.choose(&ladder.rungs, situation);
        // Among equals, stay with the one in use.
        let held = self
            .current
            .as_ref()
            .and_then(|it| ladder.reps.iter().position(|rep| rep.id == it.id));
        let best = held
            .filter(|&index| ladder.rungs.get(index) == ladder.rungs.get(best))
            .unwrap_or(best);
        let allowed = limits.allowed(&ladder.rungs);
        let lower = allowed.clone().rev().filter(|&index| index <= best);
        let mut nearest = lower
            .chain(allowed)
            .filter_map(|index| ladder.reps.get(index));
        let chosen = nearest
            .find(|it| !self.is_shunned(it))
            .or(ladder.reps.get(best))?;
        if self.chosen.replace(chosen.id.clone()).as_ref() != Some(&chosen.id) {
            let (id, bandwidth, avoided) = (&chosen.id, chosen.rung.bandwidth, self.shunned.len());
            debug!(
                self.config.log,
                "{id} ({bandwidth} bit/s) is chosen for a budget of {:?} bit/s with {buffered} in hand; {avoided} others have failed or stalled",
                situation.budget
            );
        }
        Some(chosen.clone())
    }

    fn is_shunned(&self, rep: &Representation) -> bool {
        self.shunned.iter().any(|(id, _)| *id == rep.id)
    }

    pub fn shun(&mut self, rep: &Representation, until: Nanos, reason: &'static str) {
        self.shunned.push((rep.id.clone(), until));
        self.reason = Some(reason);
    }

    /// Whether there is something to try in place of a failing Representation.
    pub fn has_other(&mut self, position: &StreamPosition, failing: &Representation) -> bool {
        let Some(ladder) = position.ladder.as_ref().filter(|_| !self.config.fragments) else {
            return false;
        };
        let mut allowed = self
            .config
            .limits
            .allowed(&ladder.rungs)
            .filter_map(|it| ladder.reps.get(it));
        let has_other = allowed.any(|it| it.id != failing.id && !self.is_shunned(it));
        // If all fail, the fault is not theirs.
        self.shunned.retain(|_| has_other);
        has_other
    }

    /// The request for the segment that is wanted at the BaseURL `base`, or for one that the router
    /// prefers. `None` if there is no way.
    pub fn route(
        &mut self,
        wanted: MediaSegment,
        base: usize,
        position: &StreamPosition,
        timeline: &Timeline,
        router: &mut Option<Box<dyn Router>>,
    ) -> Result<Option<Box<Order>>, AddressError> {
        let (Some(router), Some(ladder)) = (router, &position.ladder) else {
            let resource = wanted.rep.addressing.media(&wanted.segment, base)?;
            let order = Order::new(Purpose::Segment, wanted, resource, Via::Unicast);
            return Ok(Some(order));
        };
        let mut others: Vec<_> = ladder
            .reps
            .iter()
            .enumerate()
            .filter(|(_, it)| it.id != wanted.rep.id)
            .collect();
        let ideal = wanted.rep.rung.bandwidth;
        others.sort_by_key(|(index, it)| {
            (
                *index >= ladder.rungs.len(),
                it.rung.bandwidth > ideal,
                it.rung.bandwidth.abs_diff(ideal),
            )
        });
        let others = others
            .into_iter()
            .filter_map(|(_, rep)| position.next(timeline, rep));
        let (mut candidates, mut ways) = (Vec::new(), Vec::new());
        for target in [wanted.clone()].into_iter().chain(others) {
            let (rep, count) = (&target.rep, target.rep.addressing.base_count());
            for resource in (0..count).filter_map(|turn| {
                rep.addressing
                    .media(&target.segment, (base + turn) % count)
                    .ok()
            }) {
                candidates.push(Candidate {
                    url: resource.url,
                    representation: rep.id.to_string(),
                    fits: self.config.limits.fits(&rep.rung),
                });
                ways.push((target.clone(), resource.range));
            }
        }
        // The last segments of a live presentation may still be on the air when its MPD is static.
        let since_end = timeline.edge() - wanted.end();
        let available_for = match timeline.mpd().availability_start_time {
            _ if timeline.is_dynamic() => since_end,
            Some(_) => since_end.max(Nanos::ZERO),
            None => Nanos::MAX,
        };
        let question = Wanted {
            position: wanted.segment.start,
            duration: wanted.duration(),
            available_for,
            candidates: &candidates,
        };
        Ok(match router.segment(timeline.clock.now, &question) {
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
                if target.rep.id != wanted.rep.id {
                    self.reason.get_or_insert("route");
                }
                let resource = Resource { url, range };
                Some(Order::new(Purpose::Segment, target, resource, via))
            }
            Route::Skip => None,
        })
    }
    /// Media of `share` has gone out. Reports a change of Representation or way.
    pub fn note(&mut self, share: &Share, out: &mut Outbox) {
        let (pad, target, via) = (share.pad, &share.target, share.via);
        let (to, bandwidth) = (target.rep.id.clone(), target.rep.rung.bandwidth);
        let reason = self.reason.take();
        // A stream that shares another's multiplex has not been routed itself.
        self.detour = self.detour.filter(|_| via == Via::Unicast);
        let is_same_way = |it: &Current| (it.via == Via::Unicast) == (via == Via::Unicast);
        // The repair of one segment is no switch, but it is one when such a detour comes to last.
        let is_repair = self.detour == Some(Detour::NotReceived);
        let is_unchanged = |it: &&mut Current| {
            let now_lasts = it.detour == Some(Detour::NotReceived) && self.detour.is_some();
            it.id == to && (is_repair || (is_same_way(it) && !now_lasts))
        };
        if let Some(current) = self.current.as_mut().filter(is_unchanged) {
            current.bandwidth = bandwidth;
            return;
        }
        let before = self.current.replace(Current {
            id: to.clone(),
            bandwidth,
            via,
            detour: self.detour,
        });
        let routed = match (before.as_ref().and_then(|it| it.detour), self.detour) {
            (old, Some(new)) if old != Some(new) => Some(new.name()),
            (Some(old), None) if via != Via::Unicast => Some(old.name_of_end()),
            _ => None,
        };
        let otherwise = if before.as_ref().is_none_or(is_same_way) {
            "bandwidth"
        } else {
            "route"
        };
        let (reason, start) = (routed.or(reason).unwrap_or(otherwise), target.start());
        info!(
            out.log,
            "{pad} takes {to} ({bandwidth} bit/s) by {via:?} from {start} on: {reason}"
        );
        out.stats.switches += u64::from(before.is_some());
        out.report(Report::Switch(Switch {
            pad,
            reason,
            from: before.map(|it| it.id),
            to,
            bandwidth,
            position: target.start(),
            via,
        }));
    }
}
