use gstlivedash::hls::{MediaType, MultivariantPlaylist};
use gstlivedash::package::TrackConfig;

use super::*;

/// Each track has an id, a language or `-`, and a bitrate, which a video also takes for its height.
fn multivariant(
    tracks: &[(&str, &str, u32)],
    edit: impl Fn(&mut TrackConfig),
) -> MultivariantPlaylist {
    let mut studio = Studio::new(hls(file()));
    for &(id, language, rate) in tracks {
        let mut config = TrackConfig {
            id: id.to_owned(),
            language: (language != "-").then(|| language.to_owned()),
            bitrate: Some(u64::from(rate) * 1000),
            ..TrackConfig::default()
        };
        edit(&mut config);
        let video = Video {
            height: rate,
            ..Video::default()
        };
        let feed = match &id[..1] {
            "v" => video.feed(secs(0), secs(4)),
            "a" => Audio(48_000).feed(secs(0), secs(4)),
            _ => cues(&[(1, "one")]),
        };
        studio.add(config, feed.ended());
    }
    let store = studio.run().store;
    assert_rules_kept(&store);
    store.multivariant()
}

fn id_of(uri: &str) -> &str {
    uri.split('/').next().unwrap()
}

/// Each variant's Representation, with the members of its audio group.
fn combinations(playlist: &MultivariantPlaylist) -> Vec<String> {
    let all = playlist.variants.iter().map(|variant| {
        let members = playlist.renditions.iter().filter(|it| {
            it.media_type == MediaType::Audio
                && variant.groups.iter().any(|group| group.1 == it.group)
        });
        let ids = members.map(|it| id_of(it.uri.as_ref().unwrap()));
        Vec::from_iter([id_of(&variant.uri)].into_iter().chain(ids)).join(" ")
    });
    all.collect()
}

#[test]
fn ladders_of_video_and_audio_climb_together_and_every_group_has_every_language() {
    let tracks = [
        ("v720", "-", 720),
        ("v360", "-", 360),
        ("v1080", "-", 1080),
        ("a-high", "en", 128),
        ("a-low", "en", 64),
        ("a-fr", "fr", 96),
        ("t", "de", 9),
    ];
    let playlist = multivariant(&tracks, |it| {
        it.captions = (it.id == "v720").then(|| "CC1=eng;SERVICE2=spa".into());
    });
    assert_eq!(
        combinations(&playlist),
        ["v360 a-low a-fr", "v720 a-low a-fr", "v1080 a-high a-fr"]
    );
    let rates = playlist.variants.iter().map(|it| it.bandwidth / 1000);
    assert_eq!(
        Vec::from_iter(rates),
        [360 + 96 + 9, 720 + 96 + 9, 1080 + 128 + 9]
    );
    let text = playlist.to_string();
    for line in [
        r#"TYPE=AUDIO,GROUP-ID="audio-1",NAME="en",LANGUAGE="en",DEFAULT=YES,AUTOSELECT=YES,CHANNELS="2""#,
        r#"TYPE=SUBTITLES,GROUP-ID="subtitles",NAME="de",LANGUAGE="de",AUTOSELECT=YES,URI="t/"#,
        r#"NAME="CC1",LANGUAGE="eng",INSTREAM-ID="CC1""#,
        r#"NAME="SERVICE2",LANGUAGE="spa",INSTREAM-ID="SERVICE2""#,
        r#"CODECS="avc1.64001f,mp4a.40.2",RESOLUTION=1280x720,FRAME-RATE=30.000,AUDIO="audio-0",SUBTITLES="subtitles",CLOSED-CAPTIONS="captions""#,
        "#EXT-X-VERSION:7\n#EXT-X-INDEPENDENT-SEGMENTS",
    ] {
        assert!(text.contains(line), "{line}\n{text}");
    }
    assert_eq!(playlist.i_frame_variants.len(), 3);
}

#[test]
fn one_kind_of_track_alone_makes_variants_too() {
    for (tracks, expected) in [
        (&[("v", "-", 360)][..], &["v"][..]),
        (&[("a1", "-", 64), ("a2", "-", 32)], &["a2", "a1"]),
        (&[("a1", "en", 64), ("a2", "fr", 32)], &["a1 a1 a2"]),
    ] {
        assert_eq!(combinations(&multivariant(tracks, |_| ())), expected);
    }
}

#[test]
fn other_content_is_no_rung_of_a_ladder_and_neither_is_a_multiplex() {
    let tracks = [
        ("v-sign", "-", 180),
        ("v", "-", 360),
        ("a-told", "en", 32),
        ("a", "en", 64),
    ];
    let playlist = multivariant(&tracks, |it| match it.id.as_str() {
        "v-sign" => it.role = Some("sign".into()),
        "a-told" => it.role = Some("description".into()),
        _ => it.multiplex = Some("both".into()),
    });
    assert_eq!(combinations(&playlist), ["v a-told a"]);
    let [told, main] = &playlist.renditions[..] else {
        panic!("{playlist}");
    };
    assert!(main.default && !told.default && told.name == "en description");
    assert_eq!(
        told.characteristics.as_deref(),
        Some("public.accessibility.describes-video")
    );
}
