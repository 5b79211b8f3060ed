//! What a starting sink does about the presentation that it finds at its location.

use bytes::Bytes;

use super::manifest::{MpdType, build_mpd, closing_playlists};
use super::state::{PresentationState, token_for};
use super::{Config, File, FileKind, Output};
use crate::mpd::Mpd;
use crate::time::WallTime;

/// The files of an earlier sink, where they exist.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Found {
    pub mpd: Option<Bytes>,
    pub state: Option<Bytes>,
    /// The multivariant playlist. It is looked for only by a sink that will replace it.
    pub playlist: Option<Bytes>,
}

#[derive(Debug, Default)]
pub struct Takeover {
    /// The presentation to continue.
    pub state: Option<PresentationState>,
    /// What must be done before anything else is written.
    pub outputs: Vec<Output>,
    /// The name under which the earlier MPD is kept.
    pub archive: Option<String>,
    pub warning: Option<String>,
}

impl Found {
    /// Whether the earlier sink has not finished. It has crashed, or is still running.
    pub fn is_unfinished(&self) -> bool {
        // A sink writes the static MPD first, and removes its state after that.
        let parsed = self.mpd.as_ref().and_then(|mpd| Mpd::parse(mpd).ok());
        self.state.is_some() && parsed.is_none_or(|mpd| mpd.dynamic)
    }

    /// Whether the MPD is the very one that epoch lock will write. A twin may be keeping it up.
    fn is_shared_with_twin(&self, config: &Config) -> bool {
        let own = PresentationState::new(config, WallTime::UNIX_EPOCH);
        let parsed = self.mpd.as_ref().and_then(|mpd| Mpd::parse(mpd).ok());
        own.is_locked && parsed.is_some_and(|mpd| mpd.dynamic && mpd.id == Some(own.token))
    }

    pub fn take_over(self, config: &Config, now: WallTime) -> Takeover {
        let mut takeover = Takeover::default();
        let token = token_for(&config.mpd_name, now);
        let archive = format!("{}-before-{token}.mpd", config.stem());
        let json = self.state.as_ref().filter(|_| self.is_unfinished());
        let earlier = match json.map(|json| (json, PresentationState::from_json(json))) {
            Some((_, Ok(state))) if state.suits(config) => {
                takeover.state = Some(state);
                return takeover;
            }
            _ if self.is_shared_with_twin(config) => return takeover,
            Some((_, Ok(mut state))) if state.periods.iter().any(|p| !p.is_empty()) => {
                state.close_periods();
                Some(build_mpd(&state, config, MpdType::Static).to_xml().into())
            }
            Some((json, Err(cause))) => {
                let (name, kept) = (config.state_name(), format!("{archive}.state"));
                takeover.warning = Some(format!(
                    "cannot resume from {name}: {cause}; it is kept as {kept}, and a new \
                     presentation starts"
                ));
                let copy = Output::put(kept, FileKind::Archive, json.clone(), None);
                takeover.outputs.push(copy);
                self.mpd
            }
            _ => self.mpd,
        };
        // The playlists may end later than the MPD.
        let state = self
            .state
            .as_ref()
            .and_then(|it| PresentationState::from_json(it).ok());
        takeover
            .outputs
            .extend(state.iter().flat_map(|it| closing_playlists(it, config)));
        if let Some(body) = earlier {
            let copy = Output::put(archive.clone(), FileKind::Archive, body, None);
            takeover
                .outputs
                .extend([copy, Output::Delete(config.mpd_name.clone())]);
            takeover.archive = Some(archive);
        }
        let path = config.playlist_name();
        if let Some(body) = self.playlist {
            let kept = format!("{}-before-{token}.m3u8", config.stem());
            let copy = Output::put(kept, FileKind::Playlist, body, None);
            (takeover.outputs).extend([copy, Output::Delete(path.clone())]);
        }
        let kind = FileKind::Multivariant;
        (takeover.outputs).extend(config.hls.then_some(Output::Expect(File { path, kind })));
        if self.state.is_some() {
            takeover.outputs.push(Output::Delete(config.state_name()));
        }
        takeover
    }
}
