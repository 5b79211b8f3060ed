//! Fetches what `location` names, and makes a [`Presentation`] of it.

use bytes::Bytes;
use url::Url;

use super::description::{self, Described};
use super::locations::Locations;
use super::patches::Patches;
use crate::log::{debug, info};
use crate::mpd::{Mpd, Presentation};
use crate::play::catalog::offer;
use crate::play::clock::Clock;
use crate::play::config::Config;
use crate::play::download::OpenRequest;
use crate::play::error::Error;
use crate::play::outbox::Outbox;
use crate::play::request::{Head, Progress, Purpose, Redacted, Request, same_origin};
use crate::play::{compat, retry};
use crate::time::{Nanos, WallTime};
use crate::{gzip, mp4, xml};

pub struct Manifest {
    pub presentation: Presentation,
    /// Present if it was a `moov` description.
    pub described: Option<Described>,
}

pub enum Loaded {
    New(Manifest),
    Unchanged,
    Foreign { url: Url, body: Bytes, error: Error },
    Failed { error: Error, retry_after: Nanos },
}

pub struct Loader {
    /// What the user or an announcement has named.
    locations: Locations,
    forward_query: bool,
    /// Where the next fetch goes.
    url: Url,
    request: Option<OpenRequest>,
    etag: Option<String>,
    modified: Option<WallTime>,
    last_body: Bytes,
    patches: Patches,
    /// A dynamic MPD with no start time, which waits for an init segment to tell it.
    unanchored: Option<(Manifest, Option<WallTime>)>,
    assumed_start: Option<WallTime>,
}

impl Loader {
    pub fn new(config: &Config) -> Self {
        let locations = Locations::new(config.location.clone(), config.fallbacks.clone());
        Self::at(locations, config.forward_query)
    }

    fn at(locations: Locations, forward_query: bool) -> Self {
        Self {
            url: locations.present().clone(),
            locations,
            forward_query,
            request: None,
            etag: None,
            modified: None,
            last_body: Bytes::new(),
            patches: Patches::default(),
            unanchored: None,
            assumed_start: None,
        }
    }

    pub fn url(&self) -> &Url {
        &self.url
    }

    pub fn request(&self) -> Option<&OpenRequest> {
        self.request.as_ref()
    }

    /// With `past_caches`, nothing but the origin's present MPD will do.
    pub fn fetch(&mut self, reason: &str, past_caches: bool, clock: &Clock, out: &mut Outbox) {
        let is_whole = past_caches || out.network.router.is_some();
        let patch = self
            .patches
            .begin(is_whole, clock.read(out.now()).estimate());
        let is_conditional = !past_caches && patch.is_none();
        let url = patch.unwrap_or_else(|| self.url.clone());
        debug!(out.log, "{} is fetched: {reason}", Redacted(&url));
        let mut request = Request::get(Purpose::Manifest, url);
        request.no_cache = past_caches;
        if is_conditional {
            request.etag = self.etag.clone();
            request.modified_since = self.modified.filter(|_| self.etag.is_none());
        }
        self.request = Some(out.network.send(request, out.now()));
    }

    /// Leaves a server that hangs, if there is another.
    pub fn watch(&mut self, clock: &Clock, out: &mut Outbox) {
        while let Some((request, patience)) = self.request.as_ref().zip(self.locations.patience())
            && out.reached(request.heard + patience)
        {
            let error = Error::Fetch {
                place: Redacted(&request.url).to_string(),
                cause: out.network.give_up(request, out.now()).cause,
            };
            self.move_on(&error, clock, out);
        }
    }

    /// Forgets all that the failed server has said: a redirect or a `Location` may have led to one
    /// that has since gone. True if another location is asked at once.
    fn move_on(&mut self, error: &Error, clock: &Clock, out: &mut Outbox) -> bool {
        let goes_on = self.locations.note_failure();
        *self = Self {
            assumed_start: self.assumed_start,
            ..Self::at(self.locations.clone(), self.forward_query)
        };
        if goes_on {
            info!(out.log, "{error}; {} is asked instead", Redacted(&self.url));
            self.fetch("another location has failed", false, clock, out);
        }
        goes_on
    }

    pub fn cancel(&mut self, out: &mut Outbox) {
        if let Some(request) = self.request.take() {
            out.network.cancel(&request);
        }
    }

    /// With `takes_foreign`, a document of another kind is no failure of its server.
    pub fn handle_progress(
        &mut self,
        progress: Progress,
        takes_foreign: bool,
        clock: &mut Clock,
        out: &mut Outbox,
    ) -> Option<Loaded> {
        let mut outcome =
            out.network
                .gather(self.request.as_mut()?, progress, xml::MAX_BYTES, out.now())?;
        let mut request = self.request.take()?;
        if let Some((manifest, modified)) = self.unanchored.take() {
            let created = outcome
                .ok()
                .and_then(|body| mp4::read_init(&body).ok()?.created);
            return Some(self.anchor(manifest, created.or(modified)));
        }
        if self.patches.is_awaited() {
            let Some(body) = self
                .patches
                .apply(&self.last_body, outcome, &request.url, out)
            else {
                self.fetch("its patch is of no use", false, clock, out);
                return None;
            };
            // These are the patch's, and say nothing of the MPD.
            let date = request.head.and_then(|it| it.date);
            request.head = Some(Head {
                date,
                ..Head::default()
            });
            outcome = Ok(body);
        }
        let loaded = match outcome {
            Ok(body) => self.read(request, body, clock, out)?,
            Err(failure) => Loaded::Failed {
                retry_after: retry::retry_after(&failure),
                error: Error::Fetch {
                    place: Redacted(&request.url).to_string(),
                    cause: failure.cause,
                },
            },
        };
        match &loaded {
            Loaded::New(_) | Loaded::Unchanged => self.locations.note_success(),
            // It may be a service announcement.
            Loaded::Foreign { body, .. } if takes_foreign && !is_html(body) => {}
            Loaded::Foreign { error, .. } | Loaded::Failed { error, .. } => {
                if self.move_on(error, clock, out) {
                    return None;
                }
            }
        }
        Some(loaded)
    }

    /// `None` if a further request is needed.
    fn read(
        &mut self,
        request: OpenRequest,
        body: Bytes,
        clock: &mut Clock,
        out: &mut Outbox,
    ) -> Option<Loaded> {
        let head = request.head.unwrap_or_default();
        if head.not_modified || (body == self.last_body && !body.is_empty()) {
            debug!(out.log, "the MPD is as it was");
            return Some(Loaded::Unchanged);
        }
        if let Some(mut url) = head.redirected_to {
            if self.forward_query && url.query().is_none() && same_origin(&url, &self.url) {
                url.set_query(self.url.query());
            }
            self.url = url;
        }
        let url = self.url.clone();
        let (mpd, described) = match parse(out, &url, &body) {
            Ok(parsed) => parsed,
            Err(error @ Error::WrongType { .. }) => {
                return Some(Loaded::Foreign { url, body, error });
            }
            Err(error) => {
                return Some(Loaded::Failed {
                    error,
                    retry_after: Nanos::ZERO,
                });
            }
        };
        if mpd.dynamic {
            let age = head.date.and_then(|date| date.age);
            clock.handle_mpd(&mpd.utc_timings, &url, request.sent, out.now(), age);
        }
        let kind = if mpd.dynamic { "dynamic" } else { "static" };
        debug!(
            out.log,
            "a {kind} MPD with {} Periods has come",
            mpd.periods.len()
        );
        self.last_body = body;
        self.etag = head.etag;
        // A file that changed within the second of the answer may change again under the same date.
        self.modified =
            (head.last_modified).filter(|&time| head.date.is_some_and(|date| time < date.time));
        let manifest = Manifest {
            presentation: self.adopt(mpd),
            described,
        };
        let mpd = manifest.presentation.mpd();
        if !mpd.dynamic || mpd.availability_start_time.is_some() {
            return Some(Loaded::New(manifest));
        }
        let Some(request) =
            first_init(&manifest.presentation).filter(|_| self.assumed_start.is_none())
        else {
            return Some(self.anchor(manifest, head.last_modified));
        };
        self.request = Some(out.network.send(request, out.now()));
        self.unanchored = Some((manifest, head.last_modified));
        None
    }

    /// Notes where the MPD says that the next one is.
    fn adopt(&mut self, mpd: Mpd) -> Presentation {
        let presentation = Presentation::new(mpd, self.url.clone())
            .forward_query(self.forward_query)
            .with_fallbacks(self.locations.others().iter().cloned());
        if let Some(location) = presentation.locations().into_iter().next() {
            self.url = location;
        }
        self.patches.offer(presentation.patch_location());
        presentation
    }

    /// Takes a compressed MPD from a segment in place of a fetch, if it is the version of `held`
    /// that was `announced`, or a later one.
    pub fn take_inband(
        &mut self,
        (packed, announced): (Bytes, WallTime),
        held: &Mpd,
        out: &mut Outbox,
    ) -> Option<Manifest> {
        let body = gzip::unpack(&packed, xml::MAX_BYTES).map_err(|it| it.to_string());
        let parsed = body.and_then(|body| match parse(out, &self.url, &body) {
            Ok((mpd, None)) if mpd.id == held.id && mpd.availability_start_time.is_some() => {
                Ok((mpd, body))
            }
            Ok(_) => Err("it is of another presentation".to_owned()),
            Err(error) => Err(error.to_string()),
        });
        let warn = |why: &String| {
            out.warn_once(format!(
                "the MPD in a segment is ignored, and fetched instead: {why}"
            ))
        };
        let (mpd, body) = parsed.inspect_err(warn).ok()?;
        // MPDs state milliseconds at best, and NTP times are finer.
        let published = (mpd.publish_time).filter(|&it| it + Nanos::MILLISECOND > announced)?;
        debug!(out.log, "the MPD of {published} is taken from a segment");
        self.cancel(out);
        (self.last_body, self.etag, self.modified) = (body.into(), None, None);
        Some(Manifest {
            presentation: self.adopt(mpd),
            described: None,
        })
    }

    /// Gives a start time to a presentation that states none. The first one found stays.
    fn anchor(&mut self, manifest: Manifest, start: Option<WallTime>) -> Loaded {
        self.assumed_start = self.assumed_start.or(start);
        let url = manifest.presentation.url();
        if self.assumed_start.is_none() {
            let why = "it is live, but has no availabilityStartTime, creation_time or Last-Modified to start from";
            return Loaded::Failed {
                error: Error::unplayable(Redacted(url), why),
                retry_after: Nanos::ZERO,
            };
        }
        let start = |mpd: &mut Mpd| mpd.availability_start_time = self.assumed_start;
        Loaded::New(Manifest {
            presentation: manifest.presentation.edited(start),
            ..manifest
        })
    }
}

fn first_init(presentation: &Presentation) -> Option<Request> {
    let init = presentation.addressing(0, 0, 0).ok()?.init(0).ok()??;
    Some(Request {
        range: init.range,
        ..Request::get(Purpose::Init, init.url)
    })
}

fn is_html(body: &[u8]) -> bool {
    xml::root_name(body).is_some_and(|root| root.eq_ignore_ascii_case("html"))
}

fn parse(out: &mut Outbox, url: &Url, body: &[u8]) -> Result<(Mpd, Option<Described>), Error> {
    let place = Redacted(url);
    if mp4::is_mp4(body) {
        let init = mp4::read_init(body).map_err(|cause| Error::malformed(&place, cause))?;
        let mut skipped = Vec::new();
        let (mpd, described) = description::restate(&init, &mut skipped)
            .map_err(|why| Error::unplayable(&place, why))?;
        skipped.into_iter().for_each(|text| out.warn_once(text));
        return Ok((mpd, Some(described)));
    }
    let cause = match Mpd::parse_with_warnings(body) {
        Ok((mut mpd, warnings)) => {
            if let Some(duration) = compat::unrounded_duration(&mpd, url) {
                mpd.media_presentation_duration = Some(duration);
            }
            // Lines move from one version of a live MPD to the next, and the fault stays the same.
            warnings
                .iter()
                .for_each(|warning| out.warn_once(format!("{place}: {}", warning.cause)));
            return match offer::objection(&mpd.essential_properties) {
                Some(why) => Err(Error::unplayable(place, why)),
                None => Ok((mpd, None)),
            };
        }
        Err(cause) => cause,
    };
    let found = match xml::root_name(body) {
        Some(root) if root == "MPD" => return Err(Error::malformed(place, cause)),
        _ if is_html(body) => "it is an HTML page".to_owned(),
        Some(root) => format!("its root element is <{root}>"),
        None if body.is_empty() => "it is empty".to_owned(),
        None => format!(
            "it starts with \"{}\" ({cause})",
            body[..body.len().min(24)].escape_ascii()
        ),
    };
    let place = place.to_string();
    Err(Error::WrongType { place, found })
}
