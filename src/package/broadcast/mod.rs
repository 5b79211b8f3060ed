//! The sink's broadcast decisions: which files go on the air, and what is announced about them.
//!
//! It stands between the packager and the transports.

mod config;
mod plan;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap};

use bytes::Bytes;
pub use config::{BUNDLE_NAME, Config, Fec, SDP_NAME, USD_NAME};
pub use plan::{Error, Plan, Track};
use url::Url;

use super::batch::Batch;
use super::{Body, File, FileKind, Output};
use crate::announce::bundle::Part;
use crate::announce::{Bundle, sdp, usd};
use crate::log::{Log, debug, info};
use crate::mpd::Mpd;
use crate::time::{Nanos, WallTime};

/// Some receivers insist on an end date, although a live service has none.
const VALIDITY: Nanos = Nanos::from_secs(10 * 365 * 86_400);
/// The Periods whose init segments go round: the one on air, and the one before it.
const CAROUSEL_PERIODS: usize = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Object {
    pub location: Url,
    pub content_type: &'static str,
    pub body: Body,
}

impl Object {
    pub fn size(&self) -> usize {
        self.body.iter().map(Bytes::len).sum()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Transmission {
    Once(Object),
    /// Repeated until it is withdrawn, or replaced by another of the same location.
    Carousel(Object),
    Withdraw(Url),
}

pub struct Broadcaster {
    config: Config,
    plan: Plan,
    /// Chunked segments so far. FLUTE must know an object's length, so they go out when whole.
    growing: HashMap<String, Body>,
    /// The init segments in the carousel, by path.
    inits: Vec<(String, Object)>,
    /// What the last announcement said, and which init segments and kind of MPD it held.
    announced: Option<(String, Vec<String>, bool)>,
    version: u32,
    log: Log,
}

impl Broadcaster {
    pub fn new(config: Config, tracks: &[Track], log: Log) -> Result<Self, Error> {
        Ok(Self {
            plan: Plan::new(tracks, &config.areas)?,
            config,
            growing: HashMap::new(),
            inits: Vec::new(),
            announced: None,
            version: 0,
            log,
        })
    }

    /// For tracks that come or go later. On an error the plan stays as it was.
    pub fn set_tracks(&mut self, tracks: &[Track]) -> Result<(), Error> {
        self.plan.update(tracks, &self.config.areas)
    }

    /// Returns what is to be sent of the batch, and adds the announcement to its outputs.
    pub fn handle(&mut self, now: WallTime, batch: &mut Batch) -> Result<Vec<Transmission>, Error> {
        let (mut sent, mut xml) = (Vec::new(), None);
        for output in &batch.outputs {
            match output {
                Output::Put { file, body, .. } if file.kind == FileKind::Mpd => {
                    xml = Some(body.clone())
                }
                Output::Put { file, body, .. } => self.media(file, body.clone(), &mut sent),
                Output::Append { file, body, last } if self.plan.is_on_air(folder(&file.path)) => {
                    self.growing
                        .entry(file.path.clone())
                        .or_default()
                        .extend_from_slice(body);
                    if let Some(whole) = last.then(|| self.growing.remove(&file.path)).flatten() {
                        self.media(file, whole, &mut sent);
                    }
                }
                Output::Withdraw(path) | Output::Delete(path) => drop(self.growing.remove(path)),
                Output::Append { .. }
                | Output::Expect(_)
                | Output::Adopt(_)
                | Output::Defer { .. }
                | Output::Serve { .. } => {}
            }
        }
        let Some((mpd, xml)) = batch.mpd.as_ref().zip(xml) else {
            return Ok(sent);
        };
        sent.extend(self.document(&self.config.mpd_name, usd::DASH_MEDIA_TYPE, xml.clone()));
        self.retire_inits(mpd, &mut sent);
        let inits = self.inits.iter().map(|(path, _)| path.clone()).collect();
        let state = (self.plan.describe(&self.config, mpd)?, inits, mpd.dynamic);
        if self.announced.as_ref() != Some(&state) {
            // The announcement names the MPD, so it is stored after it.
            batch
                .outputs
                .extend(self.announce(now, &state.0, &xml, &mut sent));
            self.announced = Some(state);
        }
        Ok(sent)
    }

    fn media(&mut self, file: &File, body: Body, sent: &mut Vec<Transmission>) {
        // A file of no bytes only spares players a 404, which the air does not have.
        if body.is_empty() || !matches!(file.kind, FileKind::Init(_) | FileKind::Segment(_)) {
            return;
        }
        let content_type = file.kind.media_type();
        let location = self
            .config
            .on_air(self.config.broadcast_url.as_ref(), &file.path);
        let Some(location) = location.filter(|_| self.plan.is_on_air(folder(&file.path))) else {
            return;
        };
        let object = Object {
            location,
            content_type,
            body,
        };
        debug!(self.log, "{} goes on the air", file.path);
        if let FileKind::Segment(_) = file.kind {
            return sent.push(Transmission::Once(object));
        }
        self.inits.retain(|(path, _)| *path != file.path);
        self.inits.push((file.path.clone(), object.clone()));
        sent.push(Transmission::Carousel(object));
    }

    /// An init segment newer than any that the MPD names is for a Period about to be announced.
    fn retire_inits(&mut self, mpd: &Mpd, sent: &mut Vec<Transmission>) {
        let periods = mpd.periods.iter().rev().take(CAROUSEL_PERIODS);
        let representations = periods
            .flat_map(|it| &it.adaptation_sets)
            .flat_map(|it| &it.representations);
        let named: BTreeSet<_> = representations
            .filter_map(|it| it.segments.as_ref()?.initialization.as_ref())
            .collect();
        let newest = self
            .inits
            .iter()
            .rposition(|(path, _)| named.contains(path))
            .unwrap_or(0);
        let retired = self
            .inits
            .extract_if(..newest, |(path, _)| !named.contains(path));
        sent.extend(retired.map(|(_, it)| Transmission::Withdraw(it.location)));
    }

    fn announce(
        &mut self,
        now: WallTime,
        description: &str,
        mpd: &Body,
        sent: &mut Vec<Transmission>,
    ) -> [Output; 3] {
        // Counting from the clock keeps versions rising across restarts.
        let seconds = u32::try_from(now.unix().secs()).unwrap_or(0);
        self.version = seconds.max(self.version.saturating_add(1));
        let now = now.floor_to(Nanos::SECOND);
        let part = |location: String, content_type: &str, body: Bytes| Part {
            location,
            content_type: content_type.to_owned(),
            body,
            version: self.version,
            valid_from: Some(now),
            valid_until: Some(now + VALIDITY),
            line: 0,
        };
        let config = &self.config;
        let session = Bytes::from(config.session.to_sdp(self.version.into()));
        let description = Bytes::from(description.to_owned());
        let mut parts = vec![
            part(config.public(SDP_NAME), sdp::MEDIA_TYPE, session.clone()),
            part(
                config.public(&config.mpd_name),
                usd::DASH_MEDIA_TYPE,
                mpd.concat().into(),
            ),
        ];
        for (path, init) in &self.inits {
            parts.push(part(
                config.broadcast(path),
                init.content_type,
                init.body.concat().into(),
            ));
        }
        parts.push(part(
            config.public(USD_NAME),
            usd::MEDIA_TYPE,
            description.clone(),
        ));
        let bundle = Bytes::from(Bundle { parts }.to_bytes());

        let packed = crate::gzip::pack(&bundle, Default::default()).into();
        sent.extend(self.document(BUNDLE_NAME, "application/x-gzip", vec![packed]));
        info!(
            self.log,
            "version {} of the service is announced", self.version
        );
        let files = [
            (SDP_NAME, FileKind::Sdp, session),
            (USD_NAME, FileKind::Usd, description),
            (BUNDLE_NAME, FileKind::Announcement, bundle),
        ];
        files.map(|(name, kind, body)| Output::put(name.to_owned(), kind, body, None))
    }

    fn document(&self, name: &str, content_type: &'static str, body: Body) -> Option<Transmission> {
        let location = self.config.on_air(None, name)?;
        Some(Transmission::Carousel(Object {
            location,
            content_type,
            body,
        }))
    }
}

/// A Representation's files are in the folder that is named by its id.
fn folder(path: &str) -> &str {
    path.split('/').next().unwrap_or_default()
}
