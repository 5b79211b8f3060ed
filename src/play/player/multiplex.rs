//! Starts downloads, so that lanes which want the same multiplexed segment share one.

use super::Show;
use crate::play::context::Context;
use crate::play::download::Download;
use crate::play::lane::{Order, Surroundings, Target, Task, Ticket};

impl Show {
    pub(super) fn place_order(
        &mut self,
        cx: &mut Context,
        index: usize,
        order: Order,
        around: Surroundings,
    ) {
        let riders = match &order.task {
            Task::Init(choice) | Task::Index(choice) if choice.multiplexed => {
                let is_waiting = self.downloads.iter().any(|it| it.prepares(&choice.id))
                    || self.defers(cx, index, &choice.id);
                (!is_waiting).then(Vec::new)
            }
            Task::Segment(target) if target.choice.multiplexed => self.riders(cx, index, target),
            _ => Some(Vec::new()),
        };
        if let Some(riders) = riders {
            let download = Download::start(
                cx,
                &self.programme,
                &mut self.lanes[index],
                order,
                around.leads,
                riders,
            );
            self.downloads.push(download);
            cx.again();
        }
    }

    /// Whether a lane leaves the fetching of a multiplex to another that will take it along.
    fn defers(&self, cx: &Context, index: usize, id: &str) -> bool {
        let lane = &self.lanes[index];
        self.lanes.iter().enumerate().any(|(other, it)| {
            let Some(ladder) =
                it.cursor.ladder.as_ref().filter(|ladder| {
                    other != index && it.is_running() && ladder.find(id).is_some()
                })
            else {
                return false;
            };
            let is_not_ahead = it.cursor.position <= lane.cursor.position + lane.cursor.step() / 2;
            let is_busy = self
                .downloads
                .iter()
                .any(|download| download.serves(it.pad()));
            let has_no_other = ladder
                .choices
                .first()
                .is_some_and(|choice| choice.multiplexed);
            let is_stuck = it.outlet.is_full(&cx.config, 1) && lane.outlet.is_drained();
            is_not_ahead && (is_busy || (other < index && has_no_other && !is_stuck))
        })
    }

    /// The other lanes that want the same multiplexed segment. `None` if the request must wait.
    fn riders(&mut self, cx: &mut Context, index: usize, target: &Target) -> Option<Vec<Ticket>> {
        for other in (0..self.lanes.len()).filter(|&other| other != index) {
            let around = self.surroundings(cx, other);
            self.lanes[other].enter_period(cx, &mut self.programme, around);
        }
        if self.defers(cx, index, &target.choice.id) {
            return None;
        }
        let (period, leader) = (
            self.lanes[index].cursor.period,
            self.lanes
                .iter()
                .position(|lane| lane.is_running() && !lane.muted),
        );
        let mut riders = Vec::new();
        for (other, lane) in self.lanes.iter_mut().enumerate() {
            let is_free = other != index
                && lane.is_running()
                && !self.downloads.iter().any(|it| it.serves(lane.pad()));
            let choice = lane
                .cursor
                .ladder
                .as_ref()
                .and_then(|ladder| ladder.find(&target.choice.id));
            let own = choice.and_then(|choice| lane.cursor.next(&self.programme, choice));
            let own = own.filter(|own| {
                own.segment.number == target.segment.number && lane.cursor.period == period
            });
            if let Some(own) = own.filter(|_| is_free && !lane.outlet.is_full(&cx.config, 2)) {
                riders.push(lane.ticket(own, leader == Some(other)));
            }
        }
        Some(riders)
    }
}
