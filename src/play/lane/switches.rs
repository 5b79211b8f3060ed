//! Which changes of Representation or way are reported, and with what reason.

use super::{Current, Lane, Target};
use crate::play::context::Context;
use crate::play::routing::Detour;
use crate::play::{Report, Switch, Via};

impl Lane {
    pub(super) fn note_representation(&mut self, cx: &mut Context, target: &Target, via: Via) {
        let (to, bandwidth) = (target.choice.id.clone(), target.choice.rung.bandwidth);
        let reason = self.reason.take();
        // A lane that shares another's multiplex has not been routed itself.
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
        cx.stats.switches += u64::from(before.is_some());
        cx.report(Report::Switch(Switch {
            pad: self.pad(),
            reason: routed.or(reason).unwrap_or(otherwise),
            from: before.map(|it| it.id),
            to,
            bandwidth,
            position: target.start(),
            via,
        }));
    }
}
