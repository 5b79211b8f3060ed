use gstlivedash::mp4::read_init;
use gstlivedash::mpd::{Descriptor, Mpd};
use gstlivedash::package::{
    Addressing, Command, Config, Descriptions, FileKind, Found, Output, PresentationState,
};
use gstlivedash::time::Nanos;

use super::{keeping, plain, with_video};
use crate::support::schema::assert_valid_mpd;
use crate::support::studio::{Audio, Studio, T0, Video, millis, secs};

fn windowed(seconds: i64) -> Config {
    Config {
        time_shift_depth: Some(secs(seconds)),
        ..Config::default()
    }
}

#[test]
fn files_expire_but_never_while_they_are_advertised() {
    for addressing in [Addressing::Number, Addressing::Timeline] {
        let mut studio = plain(
            Config {
                addressing,
                ..windowed(10)
            },
            1000,
        );
        for second in 1..1000 {
            studio.run_until(secs(second));
            assert!(
                studio.store.files.len() <= 2 * 8 + 4,
                "{:?}",
                studio.store.files.keys()
            );
        }
        let studio = studio.run();
        let start = studio.store.live_mpd().availability_start_time.unwrap();
        let segments = studio.store.segments.iter();
        let deleted: Vec<_> = segments
            .filter_map(|s| Some((s, *studio.store.deleted.get(&s.path)?)))
            .collect();
        assert!(deleted.len() > 2 * 490);
        for (segment, at) in deleted {
            assert!(at > start + segment.start + segment.duration * 2 + secs(10));
        }
        // The static MPD names only what is left, and starts there.
        let left = studio.store.shown("v");
        assert_eq!(left[0].time, Nanos::ZERO);
        let moved = studio.store.mpd().availability_start_time.unwrap() - start;
        assert_eq!(moved, secs(left[0].serial as i64 / 30));
        // Until then the MPD stayed open, and what it promised existed.
        assert_eq!(studio.store.live_mpd().media_presentation_duration, None);
        let token = &studio.packager.state().token;
        let exists = |number| (studio.store.files).contains_key(&format!("v/{token}-{number}.m4s"));
        assert_eq!(
            [501, 502, 503].map(exists),
            [true, true, addressing == Addressing::Number]
        );
        assert_eq!(left.len() as u64, 30_000 - left[0].serial);
        assert_valid_mpd(studio.store.mpd_text());
    }
}

#[test]
fn live_viewers_are_sent_to_an_mpd_that_ends_on_their_timeline() {
    let studio = plain(windowed(10), 40).run();
    let live = studio.store.live_mpd();
    let xml = studio.store.get(&live.locations[0]).unwrap();
    let last = Mpd::parse(&xml).unwrap();
    assert_eq!(
        (
            last.dynamic,
            last.availability_start_time,
            last.periods[0].start
        ),
        (false, live.availability_start_time, Some(Nanos::ZERO))
    );
    assert_eq!(last.media_presentation_duration.unwrap().secs(), 40);
    assert!(studio.store.mpd().locations.is_empty());
    assert_valid_mpd(xml);
}

#[test]
fn the_numbers_that_players_ask_for_past_an_end_on_a_segment_border_exist() {
    // The sound outlasts the last segment's place a little.
    let studio = Studio::new(keeping())
        .with("v", Video::default().feed(secs(0), secs(10)).ended())
        .with("a", Audio(48_000).feed(secs(0), millis(10_030)).ended())
        .run();
    let token = &studio.packager.state().token;
    for id in ["v", "a"] {
        let exists = |number| {
            studio
                .store
                .get(&format!("{id}/{token}-{number}.m4s"))
                .is_some()
        };
        assert_eq!(
            (studio.store.read(id).len(), [6, 7, 8].map(exists)),
            (5, [true, true, false])
        );
    }
}

#[test]
fn past_the_end_one_segment_has_events_and_no_media_and_the_others_have_no_bytes() {
    for (planned, spares) in [(false, 3), (true, 2)] {
        let mut studio = plain(windowed(10), 40);
        if planned {
            studio.run_until(secs(5));
            let plan = Command::PlanEnd(Some(secs(40)), None);
            studio.packager.handle_command(plan, studio.now).unwrap();
        }
        let studio = studio.run();
        let token = &studio.packager.state().token;
        let files = (21..).map_while(|it| studio.store.get(&format!("v/{token}-{it}.m4s")));
        let files = Vec::from_iter(files);
        assert_eq!(files.len(), spares);
        let has = |kind: &[u8]| files[0].windows(4).any(|it| it == kind);
        assert!(has(b"sevi") && has(b"moof") && !has(b"mdat"));
        // VLC must find as much as it looks ahead for after the start of the last box.
        assert!(files[0][files[0].len() - 32..].starts_with(b"\0\0\0\x20cmov"));
        assert!(files[1..].iter().all(|it| it.is_empty()));
    }
}

#[test]
fn a_live_mpd_with_no_time_server_names_itself_for_the_time() {
    let timings = plain(keeping(), 6).run().store.live_mpd().utc_timings;
    assert_eq!(
        timings,
        [Descriptor::new(
            "urn:mpeg:dash:utc:http-head:2014",
            "live.mpd"
        )]
    );
}

#[test]
fn a_finished_presentation_is_set_aside_whole() {
    let first = plain(keeping(), 9).run();
    let old = first.store.files.clone();
    let again = Video::default()
        .feed(secs(0), secs(3))
        .arriving(|at| at + secs(60));
    let second = Studio::at(keeping(), first.store, T0 + secs(60))
        .with("v", again.ended())
        .run();
    second.assert_lossless(0, "v");
    let token = &second.packager.state().token;
    for (path, file) in old {
        let kept = path.replace("live.mpd", &format!("live-before-{token}.mpd"));
        assert_eq!(second.store.get(&kept), Some(file.data()), "{path}");
    }
}

#[test]
fn a_state_that_is_damaged_or_from_a_later_release_is_kept_and_a_new_presentation_starts() {
    let mut studio = plain(keeping(), 100);
    studio.run_until(secs(5));
    let state = String::from_utf8(studio.store.get("live.mpd.state").unwrap().to_vec()).unwrap();
    let read = PresentationState::from_json(state.as_bytes()).unwrap();
    // All is stored but the details of the latest segments.
    let stored = |state: &PresentationState| {
        let text = format!("{state:#?}");
        let mut details = None;
        let lines = text.lines().filter(|line| {
            let depth = line.len() - line.trim_start().len();
            details = details.filter(|&outer| depth >= outer);
            details = details.or(line.contains("latest: [").then_some(depth));
            details.is_none()
        });
        Vec::from_iter(lines.map(str::to_owned))
    };
    assert_eq!(stored(&read), stored(studio.packager.state()));
    let saved = format!("\u{feff}{}\r\n", state.replace(",\"", ",\r\n\t\""));
    let utf16 = Vec::from_iter(saved.encode_utf16().flat_map(u16::to_le_bytes));
    for edited in [saved.as_bytes(), &utf16] {
        assert_eq!(
            stored(&PresentationState::from_json(edited).unwrap()),
            stored(&read)
        );
    }
    for (damaged, cause) in [
        (String::new(), "line 1"),
        ("\0".repeat(state.len()), "line 1"),
        (state[..100].to_owned(), "line 1"),
        (state.replace("\"version\":2", "\"version\":7"), "version 7"),
        (state.replace("\"id\":\"v\"", "\"id\":\"../v\""), "../v"),
    ] {
        let mut store = studio.store.clone();
        let damage = Output::put(
            "live.mpd.state".into(),
            FileKind::State,
            damaged.into(),
            None,
        );
        store.apply(vec![damage], studio.now);
        let old = store.files.clone();
        // A remote store tries a state only once, which will not do for the only copy.
        let (mpd, state) = (store.get("live.mpd"), store.get("live.mpd.state"));
        for output in (Found {
            mpd,
            state,
            playlist: None,
        })
        .take_over(&keeping(), studio.now)
        .outputs
        {
            assert!(!matches!(output, Output::Put { file, .. } if file.kind != FileKind::Archive));
        }
        let again = Video::default()
            .feed(secs(0), secs(3))
            .arriving(|at| at + secs(9));
        let second = Studio::at(keeping(), store, T0 + secs(9))
            .with("v", again.ended())
            .run();
        second.assert_lossless(0, "v");
        let [warning] = &second.store.warnings[..] else {
            panic!("{:?}", second.store.warnings)
        };
        assert!(
            warning.contains("live.mpd.state") && warning.contains(cause),
            "{warning}"
        );
        let archive = format!("live-before-{}.mpd", second.packager.state().token);
        for (path, file) in old {
            let kept = second.store.get(&path.replace("live.mpd", &archive));
            assert_eq!(kept, Some(file.data()), "{path}");
        }
    }
}

#[test]
fn a_sink_that_is_killed_before_its_static_mpd_leaves_that_to_the_next() {
    let mut first = plain(windowed(10), 40);
    first.run_until(secs(41));
    assert!(first.packager.is_finished() && first.store.mpd().dynamic);
    let (token, second) = (
        first.packager.state().token.clone(),
        Studio::at(windowed(10), first.store, T0 + secs(45)),
    );
    let archive = format!("live-before-{}.mpd", second.packager.state().token);
    let finished = Mpd::parse(&second.store.get(&archive).unwrap()).unwrap();
    assert_eq!((finished.dynamic, finished.id), (false, Some(token)));
    let end =
        finished.availability_start_time.unwrap() + finished.media_presentation_duration.unwrap();
    assert_eq!((end - T0).secs(), 40);
    assert_eq!(second.store.get("live.mpd.state"), None);
}

#[test]
fn without_resume_no_state_is_written() {
    let mut studio = plain(
        Config {
            resume: false,
            ..keeping()
        },
        10,
    );
    studio.run_until(secs(5));
    let documents = studio.store.files.keys().filter(|it| !it.contains('/'));
    assert_eq!(Vec::from_iter(documents), ["live.mpd"]);
}

#[test]
fn presentations_that_start_together_in_one_folder_have_no_file_in_common() {
    let [a, b] = ["a.mpd", "b.mpd"].map(|name| {
        plain(
            Config {
                mpd_name: name.into(),
                ..keeping()
            },
            4,
        )
        .run()
        .store
        .files
    });
    assert!(a.len() > 4 && a.keys().all(|path| !b.contains_key(path)));
}

#[test]
fn an_mpd_that_changes_twice_a_second_is_never_dated_in_the_future_nor_left_with_an_old_date() {
    let config = Config {
        addressing: Addressing::Timeline,
        segment_duration: secs(1) / 2,
        ..keeping()
    };
    // The store checks each date as it comes.
    let studio = with_video(config, Video::with_gops(&[15]), 30).run();
    assert!(studio.store.mpds.len() >= 60);
    assert!(studio.store.files["live.mpd"].modified > Some(T0 + secs(29)));
}

#[test]
fn the_described_time_is_renewed_before_the_clients_window_opens() {
    let config = Config {
        described_ahead: Some(secs(100)),
        ..windowed(30)
    };
    let studio = plain(config, 400).run();
    let versions = studio
        .store
        .mpds
        .iter()
        .map(|(at, xml)| (*at, Mpd::parse(xml).unwrap()));
    let live: Vec<_> = versions.filter(|(_, mpd)| mpd.dynamic).collect();
    assert_eq!(live.len(), 8);
    for pair in live[..7].windows(2) {
        let ((_, old), (written, new)) = (&pair[0], &pair[1]);
        let described = old.presentation_time_described.unwrap();
        let opens = described - secs(30) - old.minimum_update_period.unwrap();
        assert!(*written < old.availability_start_time.unwrap() + opens);
        assert!(new.presentation_time_described.unwrap() > described);
    }
    assert_valid_mpd(&studio.store.mpds[1].1);
    let segments = studio.store.read("v");
    assert_eq!(
        segments[0].server_event(0).unwrap().prev,
        live[0].1.publish_time.map(Into::into)
    );
}

#[test]
fn a_description_and_the_first_mpd_are_dated_with_the_start() {
    for (descriptions, path) in [
        (Descriptions::Single, "live.mp4"),
        (Descriptions::PerRepresentation, "a/description.mp4"),
    ] {
        let mut studio = plain(
            Config {
                descriptions,
                ..keeping()
            },
            100,
        );
        studio.run_until(secs(30));
        let (store, start) = (&studio.store, studio.store.mpd().availability_start_time);
        assert_eq!(start.map(|start| start.ceil_to(Nanos::SECOND)), start);
        assert_eq!(
            (store.files[path].modified, store.files["live.mpd"].modified),
            (start, start)
        );
        let description = read_init(&store.get(path).unwrap()).unwrap();
        assert_eq!(description.created, start);
        let folder = path.strip_suffix("description.mp4").unwrap_or("");
        for track in &description.tracks {
            let first = track.url_template.as_ref().unwrap().replace("{index}", "1");
            assert!(store.get(&format!("{folder}{first}")).is_some(), "{first}");
        }
    }
}

#[test]
fn a_description_is_withdrawn_when_it_stops_being_true() {
    let config = Config {
        descriptions: Descriptions::Single,
        ..keeping()
    };
    let studio = with_video(config, Video::with_gops(&[60, 60, 130, 60]), 20).run();
    assert!(studio.store.deleted.contains_key("live.mp4"));
    assert_eq!(studio.store.warned("cannot express the stream any more"), 1);
}

#[test]
fn a_prefix_for_broadcast_is_the_second_base_url() {
    let config = Config {
        broadcast_url: Some("http://bc/".to_owned()),
        ..Config::default()
    };
    let store = Studio::new(config)
        .with("v", Video::default().feed(secs(0), secs(4)).ended())
        .run()
        .store;
    for mpd in [store.live_mpd(), store.mpd()] {
        let bases = Vec::from_iter(mpd.base_urls.iter().map(|it| &it.url));
        assert_eq!(bases, ["./", "http://bc/"]);
    }
}
