//! Which streams are played, and on which pads.

use super::Show;
use crate::play::context::Context;
use crate::play::lane::{Lane, LaneState};
use crate::play::*;
use crate::time::Nanos;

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
        let is_kept = |lane: &Lane| !lane.muted && wanted.iter().any(|it| it.id == lane.stream.id);
        let position = self.position(cx);
        let mut freed: Vec<_> = self.lanes.extract_if(.., |lane| !is_kept(lane)).collect();
        let mut fresh = Vec::new();
        for stream in wanted {
            if self.lanes.iter().any(|lane| lane.stream.id == stream.id) {
                continue;
            }
            // A stream takes over the pad of one of its kind.
            let kind = stream.kind;
            let old = freed
                .iter()
                .position(|lane| lane.stream.kind == kind)
                .map(|at| freed.remove(at));
            let pads = (0..).map(|index| PadId { kind, index });
            let mut free = pads.filter(|pad| self.lanes.iter().all(|lane| lane.pad() != *pad));
            let pad = old
                .as_ref()
                .map(Lane::pad)
                .or_else(|| free.next())
                .unwrap_or(PadId { kind, index: 0 });
            let start = old.map_or(position, |old| handover(&old, position));
            self.lanes
                .push(Lane::new(pad, stream, &self.programme, start));
            fresh.push((pad, start));
        }
        for old in freed {
            let pad = old.pad();
            // `urisourcebin` 1.22 keeps the branch of a pad that goes, and then stalls or crashes.
            if cx.config.select_all || old.outlet.format().is_none() {
                self.cancel(cx, |it| it.serves(pad));
                cx.emit(Output::Recall(pad));
            } else if old.muted {
                self.lanes.push(old);
            } else {
                fresh.push((pad, handover(&old, position)));
                self.lanes.push(old.into_muted());
            }
        }
        self.lanes.sort_by_key(Lane::pad);
        let carried = |lane: &Lane| (lane.pad(), (!lane.muted).then(|| lane.stream.clone()));
        cx.emit(Output::Pads(self.lanes.iter().map(carried).collect()));
        let is_under_way = self.start.is_none_or(|start| !start.is_afresh());
        for (pad, start) in fresh {
            self.cancel(cx, |it| it.serves(pad));
            cx.emit(Output::Recall(pad));
            if let Some(lane) = self
                .lanes
                .iter_mut()
                .find(|lane| lane.pad() == pad && is_under_way)
            {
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

/// Where another stream goes on from on a lane's pad. Subtitles run far ahead of playback.
fn handover(old: &Lane, position: Nanos) -> Nanos {
    match old.state == LaneState::Unlinked || old.is_text() {
        true => position,
        false => old.outlet.taken(),
    }
}
