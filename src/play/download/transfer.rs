//! One request of a stream, from its start to its outcome.

use std::sync::Arc;

use bytes::Bytes;
use url::Url;

use super::meter::Meter;
use super::network::OpenRequest;
use crate::cenc::clear_key;
use crate::log::debug;
use crate::mp4::{self, limits};
use crate::play::catalog::InitSegment;
use crate::play::compat;
use crate::play::config::Config;
use crate::play::demux::{Recipients, SegmentParser};
use crate::play::outbox::Outbox;
use crate::play::output::{PadId, Report, SegmentReport};
use crate::play::request::{Cause, Method, Progress, Purpose, Redacted, Request, Via, same_origin};
use crate::play::selection::StreamSet;
use crate::play::stream::abr::{Attempt, Transfer};
use crate::play::stream::{Fault, Order, Share, Stream};
use crate::time::Nanos;

/// A request sent within this of a segment's time may be held by the origin until it exists.
const AT_EDGE: Nanos = Nanos::SECOND;

pub struct Download {
    pub request: OpenRequest,
    /// The stream that asked.
    pub pad: PadId,
    pub order: Box<Order>,
    /// Its body has been left unread, so the silence is not the server's.
    pub is_held: bool,
    /// It has shares only if a segment is asked for.
    parser: SegmentParser,
    meter: Meter,
}

/// How a download has ended.
pub enum Outcome {
    /// A media segment has come whole, with what it has shown of the link.
    Segment(Option<Transfer>),
    /// An init segment has come from this URL.
    Init(Url),
    Other,
}

impl Download {
    /// `shares` are the streams' parts in the segment, if that is what is ordered.
    pub fn start(
        pad: PadId,
        order: Box<Order>,
        shares: Vec<Share>,
        records: bool,
        to: &mut Recipients,
    ) -> Self {
        let (target, resource, now) = (&order.target, &order.resource, to.out.now());
        let mut request = Request {
            range: resource.range,
            via: order.via,
            ..Request::get(order.purpose, resource.url.clone())
        };
        if order.purpose == Purpose::License {
            (request.method, request.body) = (Method::Post, Some(clear_key::request(&order.kids)));
        }
        let init = target.rep.init(to.timeline, to.catalog).unwrap_or_default();
        let offset = resource.range.map_or(0, |range| range.first);
        let growing = to.timeline.is_dynamic()
            && target.rep.is_chunked()
            && target.end() > to.timeline.edge();
        Self {
            request: to.out.network.send(request, now),
            pad,
            is_held: false,
            parser: SegmentParser::new(shares, init, offset, growing, records),
            meter: Meter::new(now, growing),
            order,
        }
    }

    pub fn serves(&self, pad: PadId) -> bool {
        self.pad == pad || self.parser.shares.iter().any(|it| it.pad == pad)
    }

    /// Whether nothing of a segment has been read.
    fn is_untouched(&self) -> bool {
        self.parser.shares.iter().all(|it| it.extent.is_none())
    }

    /// A segment as long as a whole file must not be read faster than it is taken.
    pub fn wants_data(&self, streams: &StreamSet) -> bool {
        self.is_untouched()
            || !streams
                .iter()
                .any(|it| self.serves(it.pad()) && it.output.is_full(2))
    }

    /// What has come so far, if the download is so slow that a lower Representation must take its
    /// place. `buffered` is what its stream has in hand.
    pub fn too_slow(
        &self,
        stream: &Stream,
        buffered: Nanos,
        config: &Config,
        out: &mut Outbox,
    ) -> Option<Transfer> {
        let target = self.order.segment().filter(|it| !it.rep.sidecar)?;
        let rungs = &stream.position.ladder.as_ref()?.rungs;
        let head = self.request.head.as_ref()?;
        let lowest = rungs.get(config.limits.allowed(rungs).next()?)?.bandwidth;
        let is_adaptive = config.limits.connection_speed == 0
            && !config.fragments
            && self.request.via == Via::Unicast;
        if !is_adaptive
            || lowest >= target.rep.rung.bandwidth
            || self.meter.chunked
            || !self.is_untouched()
        {
            return None;
        }
        let bytes_per_second = i64::try_from(target.rep.rung.bandwidth / 8).unwrap_or(i64::MAX);
        let nominal = target
            .duration()
            .scale(bytes_per_second, Nanos::SECOND.0)
            .to_unsigned();
        let attempt = Attempt {
            so_far: self.meter.so_far(out.now()),
            size: head.length.unwrap_or(nominal),
            segment_duration: target.duration(),
            buffered,
        };
        out.wake_at(out.now() + Attempt::trial(target.duration()) / 2);
        attempt.is_hopeless(lowest).then_some(attempt.so_far)
    }

    /// `None` while the download goes on.
    pub fn handle_progress(&mut self, progress: Progress, to: &mut Recipients) -> Option<Outcome> {
        let (now, target) = (to.out.now(), &self.order.target);
        self.request.heard = now;
        let result = match self.order.purpose {
            Purpose::Segment if !target.rep.sidecar => self.parse(progress, to)?,
            Purpose::Probe => {
                let result = match progress {
                    Progress::Head(_) => return None,
                    Progress::Data(_) => Ok(()),
                    Progress::End => Err(Cause::Empty.into()),
                    Progress::Failed(failure) => Err(failure),
                };
                to.out.network.cancel(&self.request);
                let failure = result.as_ref().err();
                if failure.is_some() {
                    to.out
                        .network
                        .conclude(&self.request, failure, Nanos::ZERO, now);
                }
                if let Some(stream) = to.streams.get_mut(self.pad) {
                    stream
                        .recovery
                        .note_probe(target, failure.map(|it| &it.cause), to.out);
                }
                return Some(Outcome::Other);
            }
            _ => {
                let limit = match self.order.purpose {
                    Purpose::License => clear_key::MAX_LICENSE_BYTES,
                    _ => limits::BOX_BYTES as usize,
                };
                let body = to
                    .out
                    .network
                    .gather(&mut self.request, progress, limit, now)?;
                body.map_err(Fault::Fetch)
                    .and_then(|body| self.read(body, to))
            }
        };
        let Some(stream) = to.streams.get_mut(self.pad) else {
            return Some(Outcome::Other);
        };
        let (purpose, is_unicast) = (self.order.purpose, self.request.via == Via::Unicast);
        match (result, purpose) {
            (Ok(()), Purpose::Segment) if self.parser.steps_back() => {}
            (Ok(()), Purpose::Segment) => return Some(self.complete(to)),
            (Ok(()), _) => {
                stream.recovery.note_prepared();
                if purpose == Purpose::Init && is_unicast {
                    return Some(Outcome::Init(self.request.url.clone()));
                }
            }
            (Err(Fault::Fetch(_)), _) if !is_unicast => stream.recovery.note_missed_broadcast(now),
            (Err(fault), _) => {
                let target = &self.order.target;
                let what = match purpose {
                    Purpose::Index => "the index".to_owned(),
                    Purpose::Init => "the init segment".to_owned(),
                    Purpose::License => {
                        let kids = Vec::from_iter(self.order.kids.iter().map(|it| it.to_string()));
                        format!("the licence for the KID {}", kids.join(", "))
                    }
                    _ => format!("segment {}", target.segment.number),
                };
                let place = format!(
                    "{what} of Representation {} ({})",
                    target.rep.id,
                    Redacted(&self.request.url)
                );
                stream.handle_fault(&self.order, place, fault, to.timeline, to.out);
            }
        }
        Some(Outcome::Other)
    }

    /// Whoever serves only segments, such as an ad server, must not be able to replace the MPD.
    fn offer_mpd(&self, packed: Bytes, to: &mut Recipients) {
        let (request, own) = (&self.request, to.timeline.presentation.url());
        let redirected = request.head.iter().flat_map(|it| &it.redirected_to);
        match request.via != Via::Unicast
            || redirected
                .chain([&request.url])
                .all(|it| same_origin(it, own))
        {
            true => to.timeline.refresh.offer(packed),
            false => debug!(
                to.out.log,
                "the MPD in {} is of another origin, and is ignored",
                Redacted(&request.url)
            ),
        }
    }

    /// Feeds a media segment's parser. Returns the result once there is one.
    fn parse(&mut self, progress: Progress, to: &mut Recipients) -> Option<Result<(), Fault>> {
        let (now, target) = (to.out.now(), &self.order.target);
        self.request.note(&progress, now);
        let result = match progress {
            Progress::Head(_) => {
                let available = target.available_from();
                if available.is_some_and(|it| {
                    self.request.sent < to.timeline.clock.surely_reached(it) + AT_EDGE
                }) {
                    self.meter.skip_to(now);
                }
                return None;
            }
            Progress::Data(data) => {
                let (began, size) = (self.parser.is_between_fragments(), data.len());
                let result = self.parser.handle_data(data, to);
                if let Some(packed) = self.parser.mpd.take() {
                    self.offer_mpd(packed, to);
                }
                self.meter
                    .handle_piece(now, size, began, self.parser.is_between_fragments());
                if result.is_ok() && !self.parser.steps_back() {
                    return None;
                }
                to.out.network.cancel(&self.request);
                result
            }
            Progress::End if self.request.received == 0 && to.timeline.is_dynamic() => {
                Err(Fault::Fetch(Cause::Empty.into()))
            }
            Progress::End => self.parser.handle_end(to),
            Progress::Failed(failure) => Err(Fault::Fetch(failure)),
        };
        let failure = result.as_ref().err().map(|fault| match fault {
            Fault::Fetch(failure) => failure.clone(),
            Fault::Malformed(why) | Fault::Unplayable(why) => Cause::Refused(why.clone()).into(),
        });
        to.out
            .network
            .conclude(&self.request, failure.as_ref(), target.duration(), now);
        Some(result)
    }

    /// Takes a body that is of use only when whole.
    fn read(&self, body: Bytes, to: &mut Recipients) -> Result<(), Fault> {
        let rep = &self.order.target.rep;
        match (self.order.purpose, &rep.init_key, &rep.index_key) {
            (Purpose::Init, Some(key), _) => {
                let init = Arc::new(mp4::read_init(&body)?);
                let track = init.tracks.iter().find(|it| it.kind == Some(self.pad.kind));
                if let Some(Err(why)) = track.map(|it| it.format()) {
                    return Err(Fault::Unplayable(why.to_string()));
                }
                let bytes = Some(body);
                to.catalog
                    .inits
                    .insert(key.clone(), InitSegment { init, bytes });
            }
            (Purpose::License, ..) => {
                let keys = clear_key::read_license(&body).map_err(Fault::Malformed)?;
                debug!(
                    to.out.log,
                    "the licence for {:?} has {} keys",
                    self.order.kids,
                    keys.len()
                );
                to.catalog.keys.learn(&self.order.kids, &keys);
            }
            (Purpose::Index, _, Some(key)) => {
                let offset = self.order.resource.range.map_or(0, |range| range.first);
                to.catalog
                    .indexes
                    .insert(key.clone(), mp4::read_sidx(&body, offset)?.into());
                to.streams
                    .iter_mut()
                    .for_each(|it| it.position.forget_ladder_with(&rep.id));
            }
            _ => {
                if let Some(stream) = to.streams.get_mut(self.pad)
                    && let Some(share) = self.parser.shares.first()
                {
                    let (frames, output) = (&stream.frames, &mut stream.output);
                    frames.read_sidecar(share, &body, output, to.timeline, to.out)?;
                    stream.adaptation.note(share, to.out);
                }
            }
        }
        Ok(())
    }

    fn complete(&self, to: &mut Recipients) -> Outcome {
        let (parser, target) = (&self.parser, &self.order.target);
        let leads = parser.shares.iter().any(|it| it.leads) && !target.rep.sidecar;
        if parser.steered || leads {
            to.timeline
                .refresh
                .handle_segment(parser.steered, target.duration());
        }
        let (bytes, download_time) = (self.request.received, to.out.now() - self.request.sent);
        debug!(
            to.out.log,
            "{} has come: {bytes} bytes in {download_time}",
            target.place()
        );
        to.out.stats.segments += 1;
        to.out.report(Report::Segment(SegmentReport {
            pad: self.pad,
            representation: target.rep.id.clone(),
            url: self.request.url.clone(),
            number: target.segment.number,
            start: target.start(),
            duration: target.duration(),
            bytes,
            download_time,
            via: self.request.via,
        }));
        let closed = compat::closes_period(parser.has_lmsg, parser.steered);
        for share in &parser.shares {
            if let Some(stream) = to.streams.get_mut(share.pad) {
                let sent = self.request.sent;
                stream.complete(share, sent, parser.has_lmsg, closed, to.timeline, to.out);
            }
        }
        Outcome::Segment(
            self.meter
                .result()
                .filter(|_| leads && self.request.via == Via::Unicast),
        )
    }
}
