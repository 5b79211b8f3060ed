//! Reads the stored HLS playlists the way a client would.

use gstlivedash::hls::{ByteRange, MediaPlaylist, MultivariantPlaylist, Playlist};

use super::Store;

fn parse(text: &str) -> Playlist {
    Playlist::parse(text.as_bytes(), &mut Default::default()).expect(text)
}

pub fn media_playlist(text: &str) -> MediaPlaylist {
    match parse(text) {
        Playlist::Media(playlist) => playlist,
        Playlist::Multivariant(_) => panic!("{text}"),
    }
}

/// The path of what the playlist at `path` calls `uri`.
pub fn beside(path: &str, uri: &str) -> String {
    let base: url::Url = format!("http://test/{path}").parse().unwrap();
    base.join(uri).unwrap().path()[1..].to_owned()
}

impl Store {
    pub fn multivariant(&self) -> MultivariantPlaylist {
        match parse(&self.playlists["live.m3u8"].last().unwrap().1) {
            Playlist::Multivariant(playlist) => playlist,
            Playlist::Media(playlist) => panic!("{playlist}"),
        }
    }

    /// That of a Representation in the newest presentation.
    pub fn playlist_path(&self, id: &str) -> String {
        format!("{id}/{}.m3u8", self.mpd().id.unwrap())
    }

    /// The last version that was stored.
    pub fn playlist(&self, id: &str) -> MediaPlaylist {
        media_playlist(&self.playlists[&self.playlist_path(id)].last().unwrap().1)
    }

    #[track_caller]
    pub(super) fn assert_names_only_what_is_there(&self, path: &str, text: &str) {
        let folder = path
            .rsplit_once('/')
            .map_or("".into(), |it| format!("{}/", it.0));
        let assert_there = |uri: &str, range: Option<ByteRange>, is_whole: bool| {
            let file = self.files.get(&format!("{folder}{uri}"));
            if file.is_none() && self.has_twin && range.is_none() && !uri.starts_with("init") {
                return;
            }
            let file = file.filter(|it| it.complete || !is_whole);
            let size = file.map(|it| it.pieces.iter().map(|it| it.1.len() as u64).sum::<u64>());
            let least = range.map_or(1, |it| it.offset + it.length);
            assert!(size >= Some(least), "{uri} {range:?} in {path}:\n{text}");
        };
        match parse(text) {
            Playlist::Multivariant(it) => {
                let variants = it.variants.iter().chain(&it.i_frame_variants);
                let uris = it.renditions.iter().filter_map(|it| it.uri.as_ref());
                (uris.chain(variants.map(|it| &it.uri)))
                    .for_each(|it| assert_there(it, None, true));
            }
            Playlist::Media(it) => {
                for (_, segment) in it.numbered().filter(|it| !it.1.gap) {
                    (segment.map.iter()).for_each(|it| assert_there(it, None, true));
                    for part in segment.parts.iter().filter(|it| !it.gap) {
                        assert_there(&part.uri, part.byte_range, false);
                    }
                }
                for segment in it.segments.iter().filter(|it| !it.gap) {
                    assert_there(&segment.uri, segment.byte_range, true);
                }
            }
        }
    }
}
