//! Which streams are played, and on which pads.

use super::Show;
use crate::play::context::Context;
use crate::play::lane::{Lane, LaneState};
use crate::play::*;

impl Show {
    /// Brings the lanes in line with the streams and the selection. Returns true if it has listed
    /// new streams, since the driver may answer that with a selection before anything is fetched.
    pub(super) fn follow_selection(&mut self, cx: &mut Context) -> bool {
        if std::mem::take(&mut self.programme.streams.changed) {
            cx.emit(Output::Streams(self.programme.streams.list().to_vec()));
            cx.again();
            self.selection_changed = true;
            return true;
        }
        if std::mem::take(&mut self.selection_changed) {
            self.apply_selection(cx);
        }
        false
    }

    fn apply_selection(&mut self, cx: &mut Context) {
        let is_wanted = |stream: &StreamInfo| match &self.selection {
            Some(ids) => ids.iter().any(|id| *id == *stream.id),
            None => cx.config.select_all || stream.is_default,
        };
        let wanted: Vec<_> = self
            .programme
            .streams
            .list()
            .iter()
            .filter(|it| is_wanted(it))
            .cloned()
            .collect();
        let position = self.position(cx);
        let mut freed: Vec<_> = (self.lanes)
            .extract_if(.., |lane| !wanted.iter().any(|it| it.id == lane.stream.id))
            .collect();
        for lane in &freed {
            self.cancel(cx, |it| it.serves(lane.pad()));
            cx.emit(Output::Recall(lane.pad()));
        }
        let mut added = Vec::new();
        for stream in wanted {
            if self.lanes.iter().any(|lane| lane.stream.id == stream.id) {
                continue;
            }
            // A stream takes over the pad of one of its kind, from where that has got to.
            let kind = stream.kind;
            let (pad, start) = match freed
                .iter()
                .position(|lane| lane.stream.kind == kind)
                .map(|at| freed.remove(at))
            {
                Some(old) if old.state != LaneState::Unlinked && !old.is_text() => {
                    (old.pad(), old.outlet.taken())
                }
                Some(old) => (old.pad(), position),
                None => {
                    let mut pads = (0..).map(|index| PadId { kind, index });
                    let free = pads.find(|pad| self.lanes.iter().all(|lane| lane.pad() != *pad));
                    (free.unwrap_or(PadId { kind, index: 0 }), position)
                }
            };
            self.lanes
                .push(Lane::new(pad, stream, &self.programme, start));
            added.push((pad, start));
        }
        self.lanes.sort_by_key(Lane::pad);
        cx.emit(Output::Pads(
            self.lanes
                .iter()
                .map(|lane| (lane.pad(), lane.stream.clone()))
                .collect(),
        ));
        for lane in self
            .lanes
            .iter_mut()
            .filter(|_| self.start.is_none_or(|start| !start.is_afresh()))
        {
            if let Some(&(_, start)) = added.iter().find(|(pad, _)| *pad == lane.pad()) {
                lane.restart(cx, &self.programme, start, true);
            }
        }
    }

    pub(super) fn set_linked(&mut self, cx: &mut Context, pad: PadId, linked: bool) {
        let position = self.position(cx);
        let Some(lane) = self.lanes.iter_mut().find(|lane| lane.pad() == pad) else {
            return;
        };
        match (lane.state, linked) {
            (LaneState::Running, false) => {
                lane.state = LaneState::Unlinked;
                lane.trouble = None;
                self.cancel(cx, |it| it.pad == pad);
            }
            (LaneState::Unlinked | LaneState::Ended, true) if lane.refusal.is_none() => {
                lane.state = LaneState::Running;
                cx.emit(Output::Recall(pad));
                lane.restart(cx, &self.programme, position, true);
                self.cancel(cx, |it| it.serves(pad));
            }
            _ => {}
        }
    }
}
