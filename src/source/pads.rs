//! The set of pads: when they appear and go, and what the application is told of the streams.

use std::sync::Arc;

use gst::prelude::*;

use super::compat::with_parent_locked;
use super::control::Control;
use super::pad::Pad;
use super::session::{Mode, sole_fed_pipeline};
use super::start_order::StartOrder;
use super::{messages, protection, streams};
use crate::media::MediaKind;
use crate::play::{Item, PadId, StreamInfo};
use crate::transport::sync::lock;

pub struct Pads {
    control: Arc<Control>,
    /// Pads that have not been added yet, and whether each has its caps.
    pending: Vec<(Arc<Pad>, bool)>,
    /// For `streams-selected`, which goes out once the pads are there.
    selected: Option<Vec<StreamInfo>>,
    seqnum: Option<gst::Seqnum>,
    has_said_no_more: bool,
    pub start_order: StartOrder,
}

impl Pads {
    pub fn new(control: Arc<Control>) -> Self {
        Self {
            control,
            pending: Vec::new(),
            selected: None,
            seqnum: None,
            has_said_no_more: false,
            start_order: StartOrder::default(),
        }
    }

    pub fn list_streams(&self, element: &gst::Element, infos: &[StreamInfo]) {
        let collection = {
            let mut held = lock(&self.control.session.collection);
            let collection =
                streams::collection(&self.control.session.stream_prefix, infos, held.as_ref());
            held.insert(collection).clone()
        };
        messages::post(
            element,
            gst::message::StreamCollection::builder(&collection)
                .src(element)
                .build(),
        );
    }

    /// The next `streams-selected` answers the event with this number.
    pub fn answer_to(&mut self, seqnum: gst::Seqnum) {
        self.seqnum = Some(seqnum);
    }

    pub fn select(
        &mut self,
        element: &gst::Element,
        selected: &[(PadId, Option<StreamInfo>)],
        mode: Mode,
    ) {
        let is_selected = |pad: &Pad| selected.iter().any(|(id, _)| *id == pad.id);
        self.pending.retain(|(pad, _)| is_selected(pad));
        for pad in self.control.pads() {
            pad.set_retired(!is_selected(&pad), mode);
            if !pad.is_added() {
                self.control.remove_if_retired(pad.id);
            }
        }
        for &(id, _) in selected
            .iter()
            .filter(|(id, _)| self.control.pad(*id).is_none())
        {
            let pad = self.control.create_pad(element, id, mode);
            self.pending.push((pad, false));
        }
        // Told that a kind of stream is off, `playbin3` 1.22 unlinks it and can never link it again.
        // So with a pad that carries only gaps, nothing is announced.
        self.selected = selected.iter().map(|(_, info)| info.clone()).collect();
        self.expose(element);
    }

    pub fn queue(&mut self, element: &gst::Element, id: PadId, item: Item, mode: Mode) {
        let Some(pad) = self.control.pad(id) else {
            return;
        };
        let has_caps = matches!(item, Item::Format(_) | Item::Recording);
        let ends = item == Item::End;
        if !pad.queue(item, mode) {
            return;
        }
        if has_caps && !pad.is_added() && self.pending.iter().all(|(pad, _)| pad.id != id) {
            self.pending.push((pad, true));
        }
        let Some(at) = self.pending.iter().position(|(pad, _)| pad.id == id) else {
            return;
        };
        self.pending[at].1 |= has_caps;
        if ends && !self.pending[at].1 {
            // It has ended with nothing to show. A seek may yet give it something.
            self.pending.remove(at).0.recall();
        }
        self.expose(element);
    }

    /// Adds audio and video together, so that downstream is built once. Subtitles hold nothing up.
    fn expose(&mut self, element: &gst::Element) {
        if self
            .pending
            .iter()
            .any(|(pad, ready)| !ready && pad.id.kind != MediaKind::Text)
        {
            return;
        }
        let ready: Vec<_> = self
            .pending
            .extract_if(.., |(_, ready)| *ready)
            .map(|(pad, _)| pad)
            .collect();
        self.add(element, &ready);
        if self.pending.is_empty() {
            if !std::mem::replace(&mut self.has_said_no_more, true) {
                element.no_more_pads();
            }
            self.announce_selection(element);
        }
        for pad in ready {
            self.start_order
                .add(self.control.session.is_autoplugged, pad);
        }
    }

    fn add(&self, element: &gst::Element, pads: &[Arc<Pad>]) {
        if !pads.is_empty() {
            with_parent_locked(&self.control.session, element, || {
                pads.iter().for_each(|pad| pad.add(element))
            });
        }
    }

    /// Once the run `has_ended`, no further pad is waited for.
    pub fn start_next(&mut self, has_ended: bool) {
        self.start_order
            .advance(!has_ended && !self.pending.is_empty());
    }

    fn announce_selection(&mut self, element: &gst::Element) {
        let collection = lock(&self.control.session.collection).clone();
        let (Some(selected), Some(collection)) = (self.selected.take(), collection) else {
            return;
        };
        let streams: Vec<_> = selected
            .iter()
            .filter_map(|info| streams::find(&collection, info))
            .collect();
        let message = gst::message::StreamsSelected::builder(&collection)
            .streams(&streams)
            .src(element);
        messages::post(
            element,
            message
                .seqnum(self.seqnum.take().unwrap_or_else(gst::Seqnum::next))
                .build(),
        );
    }

    /// As with any demuxer, one linked pad is enough. Returns whether there is none.
    pub fn fail_if_none_linked(&self) -> bool {
        let pads = self.control.pads();
        let mut added = pads
            .iter()
            .filter(|pad| pad.is_added() && !pad.is_retired());
        let is_unlinked = self.pending.is_empty()
            && added.all(|pad| pad.refusal() == Some(gst::FlowError::NotLinked));
        // A pad is not linked if its caps are encrypted and those of the next element are not.
        let encrypted = pads.iter().find_map(|it| Some((it.id, it.refused_kid()?)));
        let session = &self.control.session;
        match encrypted {
            _ if !is_unlinked => {}
            Some((pad, kid)) => protection::post_missing_key(session, pad, kid),
            None => {
                let text = "none of the pads is linked (not-linked)";
                session.fail(gst::StreamError::Failed, text)
            }
        }
        is_unlinked
    }

    pub fn end_all(&self, mode: Mode) {
        for pad in self.control.pads() {
            pad.queue_eos(mode);
        }
    }

    /// Takes the application's EOS to the sinks that still wait for a pad.
    ///
    /// A pad without caps makes `decodebin` and its like fail. So where nothing at all has flowed in
    /// the pipeline, and no sink has anything to finish, the pipeline is ended directly.
    pub fn end_unexposed(&mut self, element: &gst::Element, seqnum: gst::Seqnum) {
        let session = &self.control.session;
        let mode = Mode {
            seqnum,
            ..*lock(&session.mode)
        };
        let is_padless = element.num_src_pads() == 0;
        if let Some(pipeline) = sole_fed_pipeline(element).filter(|_| is_padless) {
            let eos = gst::message::Eos::builder().src(&pipeline).seqnum(seqnum);
            return messages::post(pipeline.upcast_ref(), eos.build());
        }
        let mut pads = Vec::from_iter(self.pending.drain(..).map(|it| it.0));
        if self.control.pads().is_empty() {
            let ids = [MediaKind::Video, MediaKind::Audio].map(|kind| PadId { kind, index: 0 });
            pads.extend(ids.map(|id| self.control.create_pad(element, id, mode)));
        }
        pads.retain(|_| is_padless || !session.is_autoplugged);
        self.add(element, &pads);
        for pad in pads {
            pad.queue_eos(mode);
            pad.start();
        }
        if !std::mem::replace(&mut self.has_said_no_more, true) {
            element.no_more_pads();
        }
    }
}
