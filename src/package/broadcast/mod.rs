//! The sink's broadcast decisions: which files go on the air, and what is announced about them.
//!
//! It stands between the packager and the transports, and learns the presentation from the MPDs
//! that pass.

mod plan;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap};
use std::io::Write;

use bytes::Bytes;
use url::Url;

pub use plan::{Error, Plan, Track};

use super::{Body, Content, File, FileKind, Output};
use crate::announce::bundle::Part;
use crate::announce::{Areas, Bundle, Session, sdp, usd};
use crate::mpd::{BaseUrl, Mpd};
use crate::time::{Nanos, WallTime};

pub const BUNDLE_NAME: &str = "service.multipart";
pub const USD_NAME: &str = "usd.xml";
pub const SDP_NAME: &str = "session.sdp";

/// Some receivers insist on an end date, although a live service has none.
const VALIDITY: Nanos = Nanos::from_secs(10 * 365 * 86_400);
/// The Periods whose init segments go round: the one on air, and the one before it.
const CAROUSEL_PERIODS: usize = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fec {
    None,
    #[default]
    ReedSolomon,
    Raptor,
    RaptorQ,
}

impl Fec {
    pub fn encoding_id(self) -> u8 {
        match self {
            Self::None => 0,
            Self::Raptor => 1,
            Self::ReedSolomon => 5,
            Self::RaptorQ => 6,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Config {
    pub mpd_name: String,
    pub session: Session,
    pub service_id: Option<String>,
    /// Where the service is available.
    pub areas: Areas,
    pub radio_frequency: u32,
    /// The MPD's folder as receivers reach it. Without it, the announcement's URLs are relative.
    pub public_url: Option<Url>,
    /// A prefix of its own for what is broadcast. It becomes the MPD's second BaseURL.
    pub broadcast_url: Option<Url>,
}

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

/// What is to be stored, in order, and what is to be sent.
#[derive(Debug, Default)]
pub struct Effects {
    pub outputs: Vec<Output>,
    pub transmissions: Vec<Transmission>,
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
}

impl Broadcaster {
    pub fn new(config: Config, tracks: &[Track]) -> Result<Self, Error> {
        Ok(Self {
            plan: Plan::new(tracks, &config.areas)?,
            config,
            growing: HashMap::new(),
            inits: Vec::new(),
            announced: None,
            version: 0,
        })
    }

    /// For tracks that come or go later. On an error the plan stays as it was.
    pub fn set_tracks(&mut self, tracks: &[Track]) -> Result<(), Error> {
        self.plan.update(tracks, &self.config.areas)
    }

    pub fn handle(&mut self, now: WallTime, outputs: Vec<Output>) -> Result<Effects, Error> {
        let mut effects = Effects::default();
        for mut output in outputs {
            match &mut output {
                Output::Put { file, body, .. } if file.kind == FileKind::Mpd => {
                    self.manifest(now, body, &mut effects)?;
                }
                Output::Put { file, body, .. } => self.media(file, body.clone(), &mut effects),
                Output::Append { file, body, last } if self.plan.is_on_air(folder(&file.path)) => {
                    self.growing
                        .entry(file.path.clone())
                        .or_default()
                        .extend_from_slice(body);
                    if let Some(whole) = last.then(|| self.growing.remove(&file.path)).flatten() {
                        self.media(file, whole, &mut effects);
                    }
                }
                Output::Delete(path) => {
                    self.growing.remove(path);
                }
                Output::Append { .. } | Output::Expect(_) | Output::Adopt(_) => {}
            }
            // The announcement names the MPD, so it is stored after it.
            let at = effects
                .outputs
                .iter()
                .position(is_announcement)
                .unwrap_or(effects.outputs.len());
            effects.outputs.insert(at, output);
        }
        Ok(effects)
    }

    fn media(&mut self, file: &File, body: Body, effects: &mut Effects) {
        let (FileKind::Init(content) | FileKind::Segment(content)) = file.kind else {
            return;
        };
        let content_type = match content {
            Content::Video => "video/mp4",
            Content::Audio => "audio/mp4",
            Content::Text => "application/mp4",
        };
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
        if let FileKind::Segment(_) = file.kind {
            return effects.transmissions.push(Transmission::Once(object));
        }
        self.inits.retain(|(path, _)| *path != file.path);
        self.inits.push((file.path.clone(), object.clone()));
        effects.transmissions.push(Transmission::Carousel(object));
    }

    fn manifest(
        &mut self,
        now: WallTime,
        body: &mut Body,
        effects: &mut Effects,
    ) -> Result<(), Error> {
        let mut mpd = Mpd::parse(&body.concat())?;
        if let Some(url) = &self.config.broadcast_url {
            // Ordinary players take the first.
            let base = |url: &str, name: &str, priority| BaseUrl {
                service_location: Some(name.to_owned()),
                priority: Some(priority),
                ..BaseUrl::new(url)
            };
            mpd.base_urls = vec![base("./", "unicast", 1), base(url.as_str(), "broadcast", 2)];
            *body = vec![mpd.to_xml().into()];
        }
        effects.transmissions.extend(self.document(
            &self.config.mpd_name,
            usd::DASH_MEDIA_TYPE,
            body.clone(),
        ));
        self.retire_inits(&mpd, effects);

        let description = self.plan.describe(&self.config, &mpd)?;
        let state = (
            description,
            self.inits.iter().map(|(path, _)| path.clone()).collect(),
            mpd.dynamic,
        );
        if self.announced.as_ref() != Some(&state) {
            self.announce(now, &state.0, body, effects);
            self.announced = Some(state);
        }
        Ok(())
    }

    /// An init segment newer than any that the MPD names is for a Period about to be announced.
    fn retire_inits(&mut self, mpd: &Mpd, effects: &mut Effects) {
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
        effects
            .transmissions
            .extend(retired.map(|(_, it)| Transmission::Withdraw(it.location)));
    }

    fn announce(&mut self, now: WallTime, description: &str, mpd: &Body, effects: &mut Effects) {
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

        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
        let packed = gzip.write_all(&bundle).and_then(|()| gzip.finish());
        let packed = packed.map_or_else(|_| bundle.clone(), Bytes::from);
        effects.transmissions.extend(self.document(
            BUNDLE_NAME,
            "application/x-gzip",
            vec![packed],
        ));
        for (name, kind, body) in [
            (SDP_NAME, FileKind::Sdp, session),
            (USD_NAME, FileKind::Usd, description),
            (BUNDLE_NAME, FileKind::Announcement, bundle),
        ] {
            let file = File {
                path: name.to_owned(),
                kind,
            };
            effects.outputs.push(Output::Put {
                file,
                body: vec![body],
                modified: None,
            });
        }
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

fn is_announcement(output: &Output) -> bool {
    matches!(output, Output::Put { file, .. } if file.kind == FileKind::Sdp)
}

/// A Representation's files are in the folder that is named by its id.
fn folder(path: &str) -> &str {
    path.split('/').next().unwrap_or_default()
}

impl Config {
    /// The name of a file in the announcement.
    fn public(&self, path: &str) -> String {
        named(self.public_url.as_ref(), path)
    }

    fn broadcast(&self, path: &str) -> String {
        named(
            self.broadcast_url.as_ref().or(self.public_url.as_ref()),
            path,
        )
    }

    /// The name of a file in the FLUTE session, where it must be absolute.
    fn on_air(&self, prefix: Option<&Url>, path: &str) -> Option<Url> {
        let prefix = prefix
            .or(self.public_url.as_ref())
            .map_or("file:///", Url::as_str);
        format!("{prefix}{}", named(None, path)).parse().ok()
    }
}

fn named(prefix: Option<&Url>, path: &str) -> String {
    use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'/')
        .remove(b'-')
        .remove(b'_')
        .remove(b'.')
        .remove(b'~');
    format!(
        "{}{}",
        prefix.map_or("", Url::as_str),
        utf8_percent_encode(path, RESERVED)
    )
}
