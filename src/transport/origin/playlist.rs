//! One version of a low-latency playlist. It becomes text only if a viewer asks for it.

use std::sync::{Arc, OnceLock};

use super::conditions::Version;
use super::whole::Whole;
use crate::hls::{Directives, MediaPlaylist};
use crate::package::FileKind;

pub struct LivePlaylist {
    pub playlist: Arc<MediaPlaylist>,
    /// Only a blocking reload gets its `ENDLIST`.
    hides_end: bool,
    version: Version,
    /// By whether it is a delta update, and whether it lacks the end.
    forms: [[OnceLock<Whole>; 2]; 2],
}

impl LivePlaylist {
    pub fn new(playlist: Arc<MediaPlaylist>, hides_end: bool, version: Version) -> Self {
        Self {
            playlist,
            hides_end,
            version,
            forms: Default::default(),
        }
    }

    pub fn text(&self, directives: Directives) -> &Whole {
        let hidden = self.hides_end && directives.awaited.is_none();
        let [delta, open] = [directives.skip, hidden].map(usize::from);
        self.forms[delta][open].get_or_init(|| {
            let mut playlist = match directives.skip {
                true => self.playlist.delta(),
                false => MediaPlaylist::clone(&self.playlist),
            };
            playlist.ended &= !hidden;
            let version = self.version.of_form(&format!("{delta}{open}"));
            Whole::new(FileKind::Playlist, playlist.to_string().into(), version)
        })
    }
}
