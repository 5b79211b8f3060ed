//! What a starting sink does about the presentation that it finds at its location.

use bytes::Bytes;

use super::manifest::{MpdType, build_mpd};
use super::state::PresentationState;
use super::{Config, Error, FileKind, Output};
use crate::mpd::Mpd;

/// The files of an earlier sink, where they exist.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Found {
    pub mpd: Option<Bytes>,
    pub state: Option<Bytes>,
}

#[derive(Debug, Default)]
pub struct Takeover {
    /// The presentation to continue.
    pub state: Option<PresentationState>,
    /// What must be done before anything else is written.
    pub outputs: Vec<Output>,
    /// The name under which the earlier MPD is kept.
    pub archive: Option<String>,
}

impl Found {
    /// Whether the earlier sink has not finished. It has crashed, or is still running.
    pub fn is_unfinished(&self) -> bool {
        // A sink writes the static MPD first, and removes its state after that.
        let parsed = self.mpd.as_ref().and_then(|mpd| Mpd::parse(mpd).ok());
        self.state.is_some() && parsed.is_none_or(|mpd| mpd.dynamic)
    }

    /// `token` is that of the new presentation, should there be one.
    pub fn take_over(self, config: &Config, resume: bool, token: &str) -> Result<Takeover, Error> {
        let state = self.state.as_ref().filter(|_| self.is_unfinished());
        let state = state.map(|state| PresentationState::from_json(state));
        let earlier = match state {
            Some(state) if resume && config.dynamic => {
                let name = config.state_name();
                return Ok(Takeover {
                    state: Some(state.map_err(|cause| Error::State { name, cause })?),
                    ..Takeover::default()
                });
            }
            Some(Ok(mut state)) if state.periods.iter().any(|p| !p.is_empty()) => {
                state.close_periods();
                Some(build_mpd(&state, config, MpdType::Static).to_xml().into())
            }
            _ => self.mpd,
        };
        let mut takeover = Takeover::default();
        if let Some(body) = earlier {
            let path = format!("{}-before-{token}.mpd", config.stem());
            takeover.archive = Some(path.clone());
            // As state, so that the built-in origin does not offer it without its segments.
            takeover
                .outputs
                .push(Output::put(path, FileKind::State, body, None));
            takeover
                .outputs
                .push(Output::Delete(config.mpd_name.clone()));
        }
        if self.state.is_some() {
            takeover.outputs.push(Output::Delete(config.state_name()));
        }
        Ok(takeover)
    }
}
