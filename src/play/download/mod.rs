//! One request of a lane, from its start to its outcome.

mod intake;
mod meter;

use std::sync::Arc;

use bytes::Bytes;

use self::intake::Intake;
use self::meter::Meter;
use super::abr::Attempt;
use super::context::{Context, Flight};
use super::lane::{Choice, Fault, Lane, Order, Target, Task, Ticket};
use super::programme::Programme;
use super::store::InitSegment;
use super::*;
use crate::mp4::{self, limits};
use crate::time::Nanos;

/// A request sent within this of a segment's time may be held by the origin until it exists.
const AT_EDGE: Nanos = Nanos::SECOND;

enum Job {
    Init(Arc<Choice>),
    /// With the offset of the data in its file.
    Index(Arc<Choice>, u64),
    Probe(Nanos),
    Sidecar(Ticket),
    Segment(Box<Intake>),
}

pub struct Download {
    pub flight: Flight,
    /// The lane that asked.
    pub pad: PadId,
    /// When something last came.
    pub heard: Nanos,
    job: Job,
}

impl Download {
    /// `riders` are other lanes' parts in the same segment.
    pub fn start(
        cx: &mut Context,
        programme: &Programme,
        lane: &mut Lane,
        order: Order,
        leads: bool,
        riders: Vec<Ticket>,
    ) -> Self {
        let Order {
            task,
            resource,
            via,
        } = order;
        let offset = resource.range.map_or(0, |range| range.first);
        let (purpose, job) = match task {
            Task::Init(choice) => (Purpose::Init, Job::Init(choice)),
            Task::Index(choice) => (Purpose::Index, Job::Index(choice, offset)),
            Task::Probe(end) => (Purpose::Probe, Job::Probe(end)),
            Task::Segment(target) if target.choice.sidecar => {
                (Purpose::Segment, Job::Sidecar(lane.ticket(target, leads)))
            }
            Task::Segment(target) => {
                let init = target.choice.init(programme).unwrap_or_default();
                let chunked = programme.is_dynamic()
                    && target.choice.is_chunked()
                    && target.end() > programme.edge(cx);
                let tickets = [lane.ticket(target, leads)]
                    .into_iter()
                    .chain(riders)
                    .collect();
                let intake =
                    Intake::new(cx, tickets, init, offset, via, Meter::new(cx.now, chunked));
                (Purpose::Segment, Job::Segment(Box::new(intake)))
            }
        };
        let request = Request {
            range: resource.range,
            via,
            ..Request::get(purpose, resource.url)
        };
        Self {
            flight: if purpose == Purpose::Segment {
                cx.send(request)
            } else {
                cx.send_document(request)
            },
            pad: lane.pad(),
            heard: cx.now,
            job,
        }
    }

    fn tickets(&self) -> &[Ticket] {
        match &self.job {
            Job::Segment(intake) => &intake.tickets,
            Job::Sidecar(ticket) => std::slice::from_ref(ticket),
            _ => &[],
        }
    }

    pub fn serves(&self, pad: PadId) -> bool {
        self.pad == pad || self.tickets().iter().any(|it| it.pad == pad)
    }

    pub fn target(&self) -> Option<&Target> {
        self.tickets().first().map(|it| &it.target)
    }

    /// Whether nothing of a segment has been read.
    pub fn is_untouched(&self) -> bool {
        self.tickets().iter().all(|it| it.extent.is_none())
    }

    /// Whether it fetches the init segment or index of this Representation.
    pub fn prepares(&self, id: &str) -> bool {
        matches!(&self.job, Job::Init(choice) | Job::Index(choice, _) if &*choice.id == id)
    }

    /// A segment as long as a whole file must not be read faster than it is taken.
    pub fn wants_data(&self, cx: &Context, lanes: &[Lane]) -> bool {
        self.is_untouched()
            || !lanes
                .iter()
                .any(|lane| self.serves(lane.pad()) && lane.outlet.is_full(&cx.config, 2))
    }

    /// Whether the download is so slow that a lower Representation must take its place.
    pub fn is_hopeless(&self, cx: &mut Context, lane: &Lane, played: Option<Nanos>) -> bool {
        let (Job::Segment(intake), Some(target), Some(ladder)) =
            (&self.job, self.target(), &lane.cursor.ladder)
        else {
            return false;
        };
        let lowest = cx
            .config
            .limits
            .allowed(&ladder.rungs)
            .next()
            .and_then(|index| ladder.rungs.get(index));
        let is_adaptive = cx.config.limits.connection_speed == 0
            && !cx.config.fragments
            && self.flight.via == Via::Unicast;
        let (Some(lowest), Some(head)) = (lowest, &self.flight.head) else {
            return false;
        };
        if !is_adaptive
            || lowest.bandwidth >= target.choice.rung.bandwidth
            || intake.meter.chunked
            || !self.is_untouched()
        {
            return false;
        }
        let bytes_per_second = i64::try_from(target.choice.rung.bandwidth / 8).unwrap_or(i64::MAX);
        let attempt = Attempt {
            so_far: intake.meter.so_far(cx.now),
            size: head.length.unwrap_or(
                target
                    .duration()
                    .scale(bytes_per_second, Nanos::SECOND.0)
                    .to_unsigned(),
            ),
            segment_duration: target.duration(),
            buffered: lane.outlet.buffered(played),
        };
        cx.wake_at(cx.now + Attempt::trial(target.duration()) / 2);
        attempt.is_hopeless(lowest.bandwidth)
    }

    pub fn abandon(&self, cx: &mut Context, programme: &mut Programme, lane: &mut Lane) {
        cx.cancel(&self.flight);
        if let (Job::Segment(intake), Some(target)) = (&self.job, self.target()) {
            programme.throughput.record(intake.meter.so_far(cx.now));
            lane.handle_abandoned(cx, target);
        }
    }

    /// Returns whether the download is over.
    pub fn handle_progress(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        lanes: &mut [Lane],
        progress: Progress,
    ) -> bool {
        self.heard = cx.now;
        let Some(owner) = lanes.iter().position(|lane| lane.pad() == self.pad) else {
            return true;
        };
        let outcome = match &mut self.job {
            Job::Segment(intake) => {
                stream(cx, programme, lanes, intake, &mut self.flight, progress)
            }
            &mut Job::Probe(end) => {
                cx.cancel(&self.flight);
                if let Progress::Failed(failure) = &progress {
                    cx.conclude(&self.flight, Some(failure), Nanos::ZERO);
                }
                lanes[owner].handle_probe(cx, end, matches!(progress, Progress::Head(_)));
                return true;
            }
            _ => (self.flight.gather(cx, progress, limits::BOX_BYTES as usize)).map(|body| {
                self.read(
                    cx,
                    programme,
                    &mut lanes[owner],
                    body.map_err(Fault::Fetch)?,
                )
            }),
        };
        match outcome {
            None => return false,
            Some(Ok(())) => self.complete(cx, programme, lanes),
            Some(Err(Fault::Fetch(_))) if self.flight.via != Via::Unicast => {
                lanes[owner].handle_missed_broadcast(cx)
            }
            Some(Err(fault)) => self.blame(cx, programme, &mut lanes[owner], fault),
        }
        true
    }

    /// Takes a body that is of use only when whole.
    fn read(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        lane: &mut Lane,
        body: Bytes,
    ) -> Result<(), Fault> {
        match &mut self.job {
            Job::Init(choice) => {
                let init = Arc::new(mp4::read_init(&body)?);
                if let Some(Err(why)) = init
                    .tracks
                    .iter()
                    .find(|it| it.kind == Some(lane.pad().kind))
                    .map(|it| it.format())
                {
                    return Err(Fault::Unplayable(why.to_string()));
                }
                if self.flight.via == Via::Unicast {
                    cx.clock.set_date_url(&self.flight.url);
                }
                if let Some(key) = choice.init_key.clone() {
                    programme.inits.insert(
                        key,
                        InitSegment {
                            init,
                            bytes: Some(body),
                        },
                    );
                }
            }
            Job::Index(choice, offset) => {
                let index = mp4::read_sidx(&body, *offset)?.into();
                if let Some(key) = choice.index_key.clone() {
                    programme.indexes.insert(key, index);
                }
            }
            Job::Sidecar(ticket) => {
                lane.deliver_sidecar(cx, programme, ticket, &body, self.flight.via)?
            }
            Job::Segment(_) | Job::Probe(_) => {}
        }
        Ok(())
    }

    fn complete(&mut self, cx: &mut Context, programme: &mut Programme, lanes: &mut [Lane]) {
        let (tickets, closed) = match std::mem::replace(&mut self.job, Job::Probe(Nanos::ZERO)) {
            Job::Segment(intake) if intake.steps_back() => return,
            Job::Segment(intake) => {
                let leads = intake.tickets.iter().any(|it| it.leads);
                if intake.steered || leads {
                    programme.refresh.handle_segment(intake.steered);
                }
                if let Some(transfer) = intake
                    .meter
                    .result()
                    .filter(|_| leads && self.flight.via == Via::Unicast)
                {
                    programme.throughput.record(transfer);
                }
                // Looped test streams carry `lmsg` anywhere, so it counts only beside server events.
                let closed = intake.is_last() && intake.steered;
                (intake.tickets, closed)
            }
            Job::Sidecar(ticket) => (vec![ticket], false),
            job => {
                for lane in lanes.iter_mut() {
                    if let Some(trouble) = lane
                        .trouble
                        .as_mut()
                        .filter(|_| lane.outlet.pad == self.pad)
                    {
                        trouble.exhausted = None;
                    }
                    // The ladder is made again, with the index in place.
                    lane.cursor.ladder.take_if(|ladder| matches!(&job, Job::Index(choice, _) if ladder.find(&choice.id).is_some()));
                }
                return;
            }
        };
        programme.last_success = cx.now;
        cx.stats.segments += 1;
        if let Some(Ticket { target, .. }) = tickets.first() {
            cx.report(Report::Segment(SegmentReport {
                pad: self.pad,
                representation: target.choice.id.clone(),
                url: self.flight.url.clone(),
                number: target.segment.number,
                start: target.start(),
                duration: target.duration(),
                bytes: self.flight.received,
                download_time: cx.now - self.flight.sent,
                via: self.flight.via,
            }));
        }
        for ticket in tickets {
            if let Some(lane) = lanes.iter_mut().find(|lane| lane.pad() == ticket.pad) {
                lane.complete(cx, programme, ticket, &self.flight, closed);
            }
        }
    }

    fn blame(&self, cx: &mut Context, programme: &Programme, lane: &mut Lane, fault: Fault) {
        let (what, choice) = match (&self.job, self.target()) {
            (_, Some(target)) => (format!("segment {}", target.segment.number), &target.choice),
            (Job::Index(choice, _), _) => ("the index".to_owned(), choice),
            (Job::Init(choice), _) => ("the init segment".to_owned(), choice),
            _ => return,
        };
        let place = format!(
            "{what} of Representation {} ({})",
            choice.id,
            Redacted(&self.flight.url)
        );
        lane.handle_fault(cx, programme, choice, self.target(), place, fault);
    }
}

/// Feeds a media segment's reader. Returns the outcome once there is one.
fn stream(
    cx: &mut Context,
    programme: &mut Programme,
    lanes: &mut [Lane],
    intake: &mut Intake,
    flight: &mut Flight,
    progress: Progress,
) -> Option<Result<(), Fault>> {
    let target = &intake.tickets.first()?.target;
    let duration = target.duration();
    let outcome = match progress {
        Progress::Head(head) => {
            let available = target.choice.addressing.available_from(&target.segment);
            if available.is_some_and(|time| flight.sent < cx.clock.surely_reached(time) + AT_EDGE) {
                intake.meter.skip_to(cx.now);
            }
            flight.head = Some(head);
            return None;
        }
        Progress::Data(data) => {
            flight.received += data.len() as u64;
            let outcome = intake.handle_data(cx, programme, lanes, data);
            if outcome.is_ok() && !intake.steps_back() {
                return None;
            }
            cx.cancel(flight);
            outcome
        }
        Progress::End => intake.handle_end(cx, programme, lanes),
        Progress::Failed(failure) => Err(Fault::Fetch(failure)),
    };
    match &outcome {
        Ok(()) => cx.conclude(flight, None, duration),
        Err(Fault::Fetch(failure)) => cx.conclude(flight, Some(failure), duration),
        Err(Fault::Malformed(why) | Fault::Unplayable(why)) => {
            cx.conclude(flight, Some(&Cause::Refused(why.clone()).into()), duration)
        }
    }
    Some(outcome)
}
