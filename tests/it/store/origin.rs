//! The built-in origin as an ordinary web server.

use std::fs;
use std::time::SystemTime;

use gstlivedash::transport::clock;
use tempfile::tempdir;

use super::*;

#[test]
fn each_kind_of_file_has_its_media_type_and_cache_lifetime() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(listening(in_folder(dir.path())));
    let (changing, fixed) = ("max-age=0, s-maxage=1", "max-age=120, immutable");
    for (path, kind, media_type, cache_control) in [
        ("live.mpd", FileKind::Mpd, "application/dash+xml", changing),
        ("live.mp4", FileKind::Description, "video/mp4", changing),
        (
            "a/i.mp4",
            FileKind::Init(MediaKind::Audio),
            "audio/mp4",
            "max-age=31536000, immutable",
        ),
        (
            "v/1.m4s",
            FileKind::Segment(MediaKind::Video),
            "video/mp4",
            fixed,
        ),
        (
            "t/1.m4s",
            FileKind::Segment(MediaKind::Text),
            "application/mp4",
            fixed,
        ),
    ] {
        rig.run([put(file(path, kind), path)]);
        let response = rig.get(&format!("/{path}?ignored=1"), &[]);
        assert_eq!((response.status, response.text().as_str()), (200, path));
        assert_eq!(response.header("content-type"), Some(media_type));
        assert_eq!(response.header("cache-control"), Some(cache_control));
    }
    let counts = [("description", 1), ("init", 1), ("mpd", 1), ("segment", 2)];
    assert_eq!(rig.stats().requests_by_kind, counts.into());
    assert_eq!(rig.stats().requests_by_status, [(200, 5)].into());
}

#[test]
fn head_ranges_and_conditions_work_from_memory_and_from_disk() {
    for cache_bytes in [usize::MAX, 0] {
        let dir = tempdir().unwrap();
        let mut config = listening(in_folder(dir.path()));
        config.origin_limits.cache_bytes = cache_bytes;
        let (rig, body, target) = (Rig::open(config), noise(1, 600_000), "/v/t-1.m4s");
        rig.run([put(segment(1), &body)]);
        assert_eq!(rig.stats().cached_bytes, 600_000.min(cache_bytes as u64));

        // A body after the answer to HEAD would garble the next answer on the connection.
        let mut connection = Connection::open(rig.origin_address().unwrap()).unwrap();
        connection.request("HEAD", target, &[], b"").unwrap();
        let head = connection.head().unwrap();
        assert_eq!(head.header("content-length"), Some("600000"));
        connection.get(target).unwrap();
        assert!(connection.response().unwrap().body == body);

        let part = rig.get(target, &[("Range", "bytes=1000-299999")]);
        assert_eq!(part.status, 206);
        assert_eq!(
            part.header("content-range"),
            Some("bytes 1000-299999/600000")
        );
        assert!(part.body == body[1000..300_000]);
        let beyond = rig.get(target, &[("Range", "bytes=600000-")]);
        assert_eq!(
            (beyond.status, beyond.header("content-range")),
            (416, Some("bytes */600000"))
        );
        assert_eq!(beyond.header("cache-control"), Some("no-store"));

        for (asked, given) in [
            ("If-None-Match", "etag"),
            ("If-Modified-Since", "last-modified"),
        ] {
            assert_eq!(
                rig.get(target, &[(asked, head.header(given).unwrap())])
                    .status,
                304
            );
        }
        assert_eq!(rig.get(target, &[("If-Match", "\"other\"")]).status, 412);
    }
}

#[test]
fn a_segment_keeps_its_tag_when_it_leaves_memory_and_after_a_restart() {
    let dir = tempdir().unwrap();
    let mut config = listening(in_folder(dir.path()));
    config.origin_limits.cache_bytes = 1500;
    let tag = |rig: &Rig, target| rig.get(target, &[]).header("etag").unwrap().to_owned();
    let rig = Rig::open(config.clone());
    rig.run([put(segment(1), noise(1, 1000))]);
    let first = tag(&rig, "/v/t-1.m4s");
    rig.run([put(segment(2), noise(2, 1000))]);
    assert_eq!(rig.stats().cached_bytes, 1000);
    assert_eq!(tag(&rig, "/v/t-1.m4s"), first);
    assert_ne!(tag(&rig, "/v/t-2.m4s"), first);
    drop(rig);
    let rig = Rig::open(config);
    rig.run([Output::Adopt(segment(1))]);
    assert_eq!(tag(&rig, "/v/t-1.m4s"), first);
}

#[test]
fn a_date_that_has_yet_to_come_is_not_sent() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(listening(in_folder(dir.path())));
    let later = WallTime::from(std::time::SystemTime::now()) + Nanos::from_secs(3600);
    rig.run([mpd("one", later)]);
    assert_eq!(rig.get("/live.mpd", &[]).header("last-modified"), None);
}

#[test]
fn a_rewritten_mpd_never_gets_a_stale_304_even_within_one_second() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(listening(in_folder(dir.path())));
    rig.run([mpd("one", START)]);
    let first = rig.get("/live.mpd", &[]);
    assert_eq!(first.header("last-modified"), Some(START_DATE));
    let by_tag = ("If-None-Match", first.header("etag").unwrap());
    let conditions = [by_tag, ("If-Modified-Since", START_DATE)];
    for condition in conditions {
        assert_eq!(rig.get("/live.mpd", &[condition]).status, 304);
    }
    for (text, modified) in [("two", START), ("six", START + Nanos::SECOND)] {
        rig.run([mpd(text, modified)]);
        for condition in conditions {
            assert_eq!(rig.get("/live.mpd", &[condition]).text(), text);
        }
    }
}

#[test]
fn pages_on_other_sites_may_read_everything_and_the_date() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(listening(in_folder(dir.path())));
    for (method, target, status) in [
        ("GET", "/time", 200),
        ("GET", "/x", 404),
        ("PUT", "/x", 405),
    ] {
        let before = clock::now().floor_to(Nanos::SECOND).to_system();
        let response = http::send(method, &rig.url(target), &[], b"");
        assert_eq!(response.status, status);
        assert_eq!(response.header("access-control-allow-origin"), Some("*"));
        assert!(
            response
                .header("access-control-expose-headers")
                .unwrap()
                .contains("Date")
        );
        assert_eq!(response.header("cache-control"), Some("no-store"));
        let date = httpdate::parse_http_date(response.header("date").unwrap()).unwrap();
        assert!((before..=SystemTime::now()).contains(&date));
    }
    let wanted = [("Access-Control-Request-Headers", "range, authorization")];
    let preflight = http::send("OPTIONS", &rig.url("/live.mpd"), &wanted, b"");
    assert_eq!(preflight.status, 204);
    assert_eq!(
        preflight.header("access-control-allow-headers"),
        Some(wanted[0].1)
    );
}

#[test]
fn the_time_endpoint_tells_the_time_to_the_millisecond() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(listening(in_folder(dir.path())));
    let before = clock::now().floor_to(Nanos::MILLISECOND);
    let time = WallTime::parse(&rig.get("/time", &[]).text()).unwrap();
    assert!((before..=clock::now()).contains(&time));
}

#[test]
fn only_the_files_of_this_presentation_are_served() {
    let dir = tempdir().unwrap();
    let root = dir.path().join("out");
    let rig = Rig::open(listening(in_folder(&root)));
    let odd = file("ü &$%/t-1.m4s", FileKind::Segment(MediaKind::Video));
    rig.run([
        put(segment(1), "1"),
        put(segment(2), "2"),
        put(odd, "odd"),
        delete(2),
    ]);
    rig.run([put(file("state.json", FileKind::State), "private")]);
    for path in [
        "secret",
        "out/secret",
        "out/v/t-2.m4s",
        "out/v/t-3.m4s",
        "out/v/t-01.m4s",
    ] {
        fs::write(dir.path().join(path), "not ours").unwrap();
    }
    std::os::unix::fs::symlink(dir.path().join("secret"), root.join("v/t-4.m4s")).unwrap();
    rig.run([
        Output::Adopt(segment(3)),
        Output::Adopt(segment(4)),
        Output::Adopt(segment(5)),
    ]);

    assert_eq!(rig.get("/%C3%BC%20&%24%25/t-1.m4s", &[]).text(), "odd");
    assert_eq!(rig.get("/v/t-3.m4s", &[]).status, 200);
    for target in [
        "/secret",
        "/../secret",
        "/v/%2e%2e/secret",
        "/v/",
        "/state.json",
        "/.live.mpd.lock",
        "/v/t-2.m4s",
        "/v/t-01.m4s",
        "/v/t-4.m4s",
        "/v/t-5.m4s",
        "/%ff",
    ] {
        assert_eq!(rig.get(target, &[]).status, 404, "{target}");
    }
}

#[test]
fn an_endless_window_is_served_from_bounded_memory() {
    let dir = tempdir().unwrap();
    let mut config = listening(in_folder(dir.path()));
    config.time_shift_depth = Nanos::ZERO;
    config.origin_limits.cache_bytes = 10_000;
    let rig = Rig::open(config);
    for number in 1..=300 {
        rig.run([put(segment(number), noise(number, 1000))]);
    }
    assert_eq!(rig.stats().cached_bytes, 10_000);
    for number in [1, 150, 300] {
        assert!(rig.get(&format!("/v/t-{number}.m4s"), &[]).body == noise(number, 1000));
    }
}

#[test]
fn a_port_in_use_is_named_and_is_free_again_as_soon_as_its_owner_stops() {
    let (one, two) = (tempdir().unwrap(), tempdir().unwrap());
    let address = format!("127.0.0.1:{}", crate::support::free_port());
    let config = |dir: &Path, address: &str| StoreConfig {
        listen: Some(address.into()),
        ..in_folder(dir)
    };
    let first = Rig::open(config(one.path(), &address));
    let mut held = first.viewer("/live.mpd");
    let error = refusal(config(two.path(), &address));
    assert!(
        error.contains(&address) && error.contains("in use"),
        "{error}"
    );
    first.cancel();
    Rig::open(config(two.path(), &address));
    assert!(!held.response().is_ok_and(|response| response.status == 200));

    for address in ["8080", ":8080", "127.0.0.1", "127.0.0.1:99999"] {
        assert!(
            refusal(config(two.path(), address)).contains("HOST:PORT"),
            "{address}"
        );
    }
}
