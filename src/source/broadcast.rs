//! Tunes in to the service that an announcement describes, and routes the player's requests.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytes::Bytes;
use url::Url;

use super::messages::{self, warn};
use super::stats::Figures;
use crate::announce::usd::Service;
use crate::announce::{Announcement, Areas, Session, locate};
use crate::package::broadcast::BUNDLE_NAME;
use crate::play::mbms::{Air, Map, MbmsRouter, Outcome, Presence, Route, Router, Wanted};
use crate::play::{Error, Player, Redacted, Via};
use crate::shell::debug::log_for;
use crate::time::Nanos;
use crate::transport::fetch::Fetcher;
use crate::transport::flute::{self, Inbox, Receiver};
use crate::transport::sync::lock;
use crate::xml::Warnings;

/// Each costs a socket and a thread.
const MAX_SESSIONS: usize = 4;

/// The properties that matter here.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub areas: Areas,
    pub service_id: Option<String>,
    pub address: Option<String>,
    pub interface: Option<String>,
    pub fast_start: bool,
    pub forward_query: bool,
    pub consumption_interval: Option<Nanos>,
}

#[derive(Clone)]
struct Shared {
    router: Arc<Mutex<MbmsRouter>>,
    inbox: Inbox,
}

impl Router for Shared {
    fn may_start(&mut self, now: Nanos, available_for: Nanos) -> bool {
        lock(&self.router).may_start(now, available_for, &lock(&self.inbox.air))
    }

    fn segment(&mut self, now: Nanos, wanted: &Wanted<'_>) -> Route {
        lock(&self.router).segment(now, wanted, &lock(&self.inbox.air))
    }

    fn document(&mut self, now: Nanos, url: &Url) -> Option<(Url, Via)> {
        lock(&self.router).document(now, url, &lock(&self.inbox.air))
    }

    fn report(&mut self, now: Nanos, outcome: &Outcome<'_>) {
        lock(&self.router).report(now, outcome);
    }
}

struct Tuned {
    shared: Shared,
    service_id: String,
    /// Where newer announcements go round, the version in force, and the last one looked at.
    updates: (Url, u32, Bytes),
    reported: Nanos,
    _receivers: Vec<Receiver>,
}

enum State {
    Idle,
    /// A USD on its own has been read from this URL, and its SDP is being fetched.
    AwaitingSdp(Url, Announcement),
    Tuned(Box<Tuned>),
}

pub struct Tuner {
    settings: Settings,
    /// The zero of the player's clock.
    epoch: Instant,
    state: State,
}

impl Tuner {
    pub fn new(settings: Settings, epoch: Instant) -> Self {
        Self {
            settings,
            epoch,
            state: State::Idle,
        }
    }

    /// Whether [`Self::open`] wants a document that is neither an MPD nor MP4.
    pub fn takes(&self, body: &[u8]) -> bool {
        matches!(self.state, State::AwaitingSdp(..)) || Announcement::is_announcement(body)
    }

    pub fn open(
        &mut self,
        element: &gst::Element,
        url: Url,
        body: Bytes,
        player: &mut Player,
        fetcher: &mut Fetcher,
    ) -> Result<(), Error> {
        let malformed = |cause| Error::malformed(Redacted(&url), cause);
        let (base, announcement, fetched) = match std::mem::replace(&mut self.state, State::Idle) {
            State::AwaitingSdp(base, announcement) => (
                base,
                announcement,
                Some(Session::parse(&body).map_err(malformed)?),
            ),
            _ => {
                let mut warnings = Warnings::default();
                let announcement = Announcement::parse(&body, &mut warnings).map_err(malformed)?;
                if let Some(first) = warnings.first() {
                    warn(element, &format!("{}: {first}", Redacted(&url)));
                }
                (url.clone(), announcement, None)
            }
        };
        let service = self.choose(&announcement, &base)?;
        let bundled = service
            .delivery_methods
            .iter()
            .filter_map(|it| announcement.session(&it.sdp_uri));
        let sessions: Result<Vec<_>, _> =
            bundled.chain(fetched.map(Ok)).take(MAX_SESSIONS).collect();
        let sessions = sessions.map_err(malformed)?;

        let now = self.epoch.elapsed().into();
        if sessions.is_empty() {
            let sdp = service
                .delivery_methods
                .first()
                .map(|it| it.sdp_uri.as_str());
            player.open(now, self.resolve(&base, sdp, "SDP")?, None);
            self.state = State::AwaitingSdp(base, announcement);
            return Ok(());
        }
        let manifest = self.resolve(&base, service.manifest(), "MPD")?;
        let inbox = Inbox::new(self.epoch, base.clone());
        preload(&announcement, service, &manifest, &inbox);
        let receivers = self.listen(element, sessions, &inbox);
        let map = Map::new(service, &base);
        let mut router = MbmsRouter::new(
            now,
            map,
            base.clone(),
            manifest.clone(),
            self.settings.fast_start,
            log_for(element),
        );
        router.set_areas(self.settings.areas.clone());
        let shared = Shared {
            router: Arc::new(Mutex::new(router)),
            inbox: inbox.clone(),
        };

        fetcher.set_broadcast(Box::new(move |request| inbox.fetch(request)));
        self.state = State::Tuned(Box::new(Tuned {
            shared: shared.clone(),
            service_id: service.id.clone(),
            updates: (
                manifest.join(BUNDLE_NAME).unwrap_or(base),
                announcement.version,
                Bytes::new(),
            ),
            reported: now,
            _receivers: receivers,
        }));
        player.open(now, manifest, Some(Box::new(shared)));
        Ok(())
    }

    pub fn set_areas(&mut self, areas: Areas) {
        if let State::Tuned(tuned) = &self.state {
            lock(&tuned.shared.router).set_areas(areas.clone());
        }
        self.settings.areas = areas;
    }

    /// Takes up a newer announcement, and reports consumption when that is due.
    pub fn tick(&mut self, element: &gst::Element, now: Nanos) {
        let State::Tuned(tuned) = &mut self.state else {
            return;
        };
        tuned.follow_announcement();
        if self
            .settings
            .consumption_interval
            .is_some_and(|interval| now - tuned.reported >= interval)
        {
            tuned.reported = now;
            let mut structure = gst::Structure::new_empty("livedash-consumption");
            tuned.figures().add_to(&mut structure);
            messages::announce(element, structure);
        }
    }

    pub fn figures(&self) -> Option<Figures> {
        match &self.state {
            State::Tuned(tuned) => Some(tuned.figures()),
            _ => None,
        }
    }

    fn choose<'a>(&self, announcement: &'a Announcement, base: &Url) -> Result<&'a Service, Error> {
        let wanted = self.settings.service_id.as_deref();
        announcement.service(wanted).ok_or_else(|| {
            let offered: Vec<_> = announcement
                .usd
                .services
                .iter()
                .take(8)
                .map(|it| it.id.as_str())
                .collect();
            let named = wanted
                .map(|id| format!(" with the id {id}"))
                .unwrap_or_default();
            let why = format!(
                "it announces no DASH service{named}, only {}",
                offered.join(", ")
            );
            Error::unplayable(Redacted(base), why)
        })
    }

    fn resolve(&self, base: &Url, name: Option<&str>, what: &str) -> Result<Url, Error> {
        let url = name
            .filter(|it| !it.is_empty())
            .and_then(|name| locate(base, name));
        let url = url.filter(|it| matches!(it.scheme(), "http" | "https" | "file"));
        let mut url = url.ok_or_else(|| {
            Error::unplayable(Redacted(base), format!("it names no usable {what}"))
        })?;
        if self.settings.forward_query && url.query().is_none() && url.origin() == base.origin() {
            url.set_query(base.query());
        }
        Ok(url)
    }

    /// A session that cannot be joined is like one that is not heard: unicast takes over.
    fn listen(
        &self,
        element: &gst::Element,
        mut sessions: Vec<Session>,
        inbox: &Inbox,
    ) -> Vec<Receiver> {
        let settings = &self.settings;
        sessions.dedup_by_key(|it| (it.destination, it.tsi));
        let open = |(index, mut session): (usize, Session)| {
            if let Some(address) = settings.address.as_ref().filter(|_| index == 0) {
                (session.destination, session.source) = (flute::destination(address)?, None);
            }
            Receiver::open(&session, settings.interface.as_deref(), inbox.clone())
        };
        let report = |error| warn(element, &format!("the broadcast is not received: {error}"));
        sessions
            .into_iter()
            .enumerate()
            .filter_map(|it| open(it).map_err(report).ok())
            .collect()
    }
}

impl Tuned {
    fn figures(&self) -> Figures {
        let router = lock(&self.shared.router);
        Figures {
            service_id: self.service_id.clone(),
            areas: router.reported_areas(),
            consumption: router.consumption(),
            counters: lock(&self.shared.inbox.air).counters,
        }
    }

    /// Only the patterns and areas are taken over. The session stays the one that is being heard.
    fn follow_announcement(&mut self) {
        let (url, version, seen) = &mut self.updates;
        let Presence::Held(body) = lock(&self.shared.inbox.air).presence(url) else {
            return;
        };
        if std::mem::replace(seen, body.clone()).as_ptr() != body.as_ptr()
            && let Ok(newer) = Announcement::parse(&body, &mut Warnings::default())
            && newer.version > *version
            && let Some(service) = newer
                .service(Some(&self.service_id))
                .or(newer.service(None))
        {
            *version = newer.version;
            lock(&self.shared.router).set_map(Map::new(service, &self.shared.inbox.base));
        }
    }
}

/// A bundle's init segments are as good as received. Its MPD is only a snapshot, and is used only
/// where there is no server to ask.
fn preload(announcement: &Announcement, service: &Service, manifest: &Url, inbox: &Inbox) {
    let air: &mut Air = &mut lock(&inbox.air);
    for part in &announcement.bundle.parts {
        let wanted = |url: &Url| {
            crate::mp4::is_mp4(&part.body)
                || (url.path() == manifest.path() && service.is_all_broadcast())
        };
        if let Some(url) = locate(&inbox.base, &part.location).filter(wanted) {
            air.preload(inbox.now(), &url, part.body.clone());
        }
    }
}
