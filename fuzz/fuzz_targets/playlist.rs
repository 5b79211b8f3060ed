#![no_main]

use livedash_fuzz::hls::{Directives, Playlist, rules};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let parse = |data: &[u8]| Playlist::parse(data, &mut Default::default());
    match parse(data) {
        Ok(Playlist::Media(playlist)) => {
            rules::check_media(&playlist);
            playlist.report(String::new());
            let query = playlist.segments.first().map_or("", |it| &it.uri);
            Directives::parse(query).map(|it| it.readiness(&playlist));
            if let Ok(Playlist::Media(delta)) = parse(playlist.delta().to_string().as_bytes()) {
                rules::check_update(&playlist, &delta);
                rules::check_update(&delta, &playlist);
            }
        }
        Ok(Playlist::Multivariant(playlist)) => {
            rules::check_multivariant(&playlist);
            playlist.to_string();
        }
        Err(_) => {}
    }
});
