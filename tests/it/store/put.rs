//! Output by HTTP PUT and DELETE.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use gstlivedash::transport::store::StoreError;

use super::*;
use crate::support::http::{Reply, Request, Server};
use crate::support::nginx::Nginx;
use crate::support::{PATIENCE, files_in, wait_until};

/// A slow machine causes no retry.
fn patient(location: String) -> StoreConfig {
    StoreConfig {
        timeout: PATIENCE.into(),
        ..at(location)
    }
}

fn stored(server: &Server) -> Vec<Request> {
    let mut log = server.log();
    log.retain(|request| request.method == "PUT" && request.status == Some(201));
    log
}

/// Holds up a server's script until it is opened.
#[derive(Clone, Default)]
struct Gate(Arc<AtomicBool>);

impl Gate {
    fn pass(&self) {
        wait_until("the gate opens", || self.0.load(Ordering::SeqCst));
    }

    fn open(&self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

#[test]
fn nginx_gets_files_dates_chunks_and_deletions_over_kept_connections() {
    let nginx = Nginx::start();
    let rig = Rig::open(patient(nginx.url("a%20b/live.mpd")));
    assert!(rig.is_remote());
    assert_eq!(rig.read("live.mpd"), Ok(None));
    for number in 1..=20 {
        rig.run([
            put(segment(number), noise(number, 100_000)),
            mpd("one", START),
            delete(number - 1),
        ]);
    }
    let odd = file("ü &$%?#/init.mp4", FileKind::Init(MediaKind::Audio));
    rig.run([
        put(odd, "odd"),
        append(21, "ab", false),
        append(22, "given up", false),
    ]);
    rig.flush().unwrap();
    rig.run([append(21, "cd", true), delete(22)]);
    rig.flush().unwrap();

    let root = nginx.root().join("a b");
    assert_eq!(
        files_in(&root),
        ["live.mpd", "v/t-20.m4s", "v/t-21.m4s", "ü &$%?#/init.mp4"]
    );
    assert_eq!(rig.read("v/t-20.m4s"), Ok(Some(noise(20, 100_000).into())));
    assert_eq!(fs::read(root.join("v/t-21.m4s")).unwrap(), b"abcd");
    let served = http::get(&nginx.url("a%20b/live.mpd"));
    assert_eq!(served.header("last-modified"), Some(START_DATE));
    let connections: std::collections::HashSet<_> =
        nginx.log().iter().map(|a| a.connection).collect();
    assert!(connections.len() * 3 < nginx.log().len(), "{connections:?}");
    assert_eq!((rig.notices(), rig.stats().queued_bytes), (vec![], 0));
}

#[test]
fn https_needs_the_ca_file_however_it_was_saved() {
    let nginx = Nginx::with_tls("");
    let rig = Rig::open(patient(nginx.url("untrusted/live.mpd")));
    let error = rig.read("live.mpd").unwrap_err().to_string();
    assert!(
        error.contains("certificate") && error.contains("ssl-ca-file"),
        "{error}"
    );

    let pem = fs::read_to_string(nginx.ca_file()).unwrap();
    let windows = format!("\u{feff}{}", pem.replace('\n', " \r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let ca_file = nginx.root().join("ca");
    let config = || StoreConfig {
        ssl_ca_file: Some(ca_file.clone()),
        ..patient(nginx.url("live.mpd"))
    };
    for (number, saved) in (1..).zip([pem.into_bytes(), windows.into_bytes(), utf16]) {
        fs::write(&ca_file, saved).unwrap();
        let rig = Rig::open(config());
        rig.run([
            append(number, "ab", false),
            mpd("mpd", START),
            append(number, "cd", true),
        ]);
        rig.flush().unwrap();
        assert_eq!(
            fs::read(nginx.root().join(segment(number).path)).unwrap(),
            b"abcd"
        );
    }
    assert!(
        nginx
            .log()
            .iter()
            .all(|access| access.protocol == "HTTP/2.0")
    );

    fs::write(&ca_file, "<html>").unwrap();
    assert!(refusal(config()).contains("ca: it holds no certificate"));
}

#[test]
fn credentials_go_with_every_request_and_into_no_message() {
    let server = Server::start(|request| match request.path.as_str() {
        "/v/t-2.m4s" => Reply::status(403),
        _ => Reply::status(if request.repeat == 0 { 503 } else { 201 }),
    });
    let location = format!(
        "http://me:p%40ss-secret@{}/live.mpd?token=secret",
        server.address
    );
    let rig = Rig::open(StoreConfig {
        extra_headers: vec![("X-Key".into(), "secret".into())],
        ..patient(location)
    });
    rig.run([put(segment(1), "media"), delete(0)]);
    rig.flush().unwrap();
    let _ = rig.apply(vec![put(segment(2), "media"), mpd("never sent", START)]);
    let error = rig.flush().unwrap_err();
    let place = server.url("v/t-2.m4s");
    assert_eq!(
        error.to_string(),
        format!("cannot write {place}: the server answered 403 Forbidden")
    );
    assert_eq!(rig.apply(vec![delete(1)]), Err(error.clone()));
    wait_until("the notice", || {
        rig.notices().contains(&Notice::Failed(error.clone()))
    });
    assert!(!format!("{:?}", rig.notices()).contains("secret"));

    assert_eq!((server.count("t-2.m4s"), server.count(".mpd")), (1, 0));
    for request in server.log() {
        assert_eq!(
            request.header("authorization"),
            Some("Basic bWU6cEBzcy1zZWNyZXQ=")
        );
        assert_eq!(request.header("x-key"), Some("secret"));
        assert!(request.target.ends_with("?token=secret"));
    }
    let first = &stored(&server)[0];
    assert_eq!(first.header("content-type"), Some("video/mp4"));
    assert_eq!(
        first.header("cache-control"),
        Some("max-age=120, immutable")
    );
    assert_eq!(first.header("content-length"), Some("5"));
}

#[test]
fn a_header_that_would_split_the_request_is_refused() {
    let error = refusal(StoreConfig {
        extra_headers: vec![("X-Key".into(), "secret\r\nX-Other: 1".into())],
        ..at("http://127.0.0.1:1/live.mpd")
    });
    assert_eq!(error, "the extra header \"X-Key\" has an invalid value");
}

#[test]
fn whole_bodies_are_sent_again_after_503_a_reset_and_a_hang() {
    let server = Server::start(|request| match (request.path.as_str(), request.repeat) {
        ("/v/t-1.m4s", 0 | 1) => Reply::status(503),
        ("/v/t-1.m4s", 2) => Reply::reset(),
        ("/v/t-1.m4s", 3) => Reply::hang(),
        _ => Reply::status(201),
    });
    let rig = Rig::open(StoreConfig {
        timeout: Nanos::SECOND,
        ..at(server.url("live.mpd"))
    });
    let body = noise(1, 300_000);
    rig.run([put(segment(1), &body), mpd("mpd", START)]);
    rig.flush().unwrap();

    let stored = stored(&server);
    assert!(stored[0].repeat >= 4 && stored[0].body == body);
    assert_eq!(stored.last().unwrap().body, b"mpd");
    assert!(rig.stats().retries >= 4);
    assert_eq!(rig.warnings_with("t-1.m4s"), 1);
}

#[test]
fn a_full_queue_holds_the_input_back_and_stopping_ends_the_wait() {
    let server = Server::start(|_| Reply::hang());
    // With no timeout, nothing but stopping can end these waits.
    let rig = Rig::open(StoreConfig {
        timeout: Nanos::ZERO,
        max_queue_bytes: 50_000,
        ..at(server.url("live.mpd"))
    });
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| rig.read("live.mpd"));
        let writer = scope.spawn(|| {
            (1..).find_map(|n| Some((n, rig.apply(vec![put(segment(n), [0; 9_000])]).err()?)))
        });
        wait_until("the queue is full", || rig.warnings_with("held back") == 1);
        assert!((50_000..60_000).contains(&rig.stats().queued_bytes));
        rig.cancel();
        assert_eq!(writer.join().unwrap(), Some((6, StoreError::Cancelled)));
        assert_eq!(reader.join().unwrap(), Err(StoreError::Cancelled));
    });
    wait_until("the queue is let go", || rig.stats().queued_bytes == 0);
}

#[test]
fn an_interruption_ends_a_wait_and_loses_nothing() {
    let gate = Gate::default();
    let script_gate = gate.clone();
    let server = Server::start(move |_| {
        script_gate.pass();
        Reply::status(201)
    });
    let rig = Rig::open(StoreConfig {
        max_queue_bytes: 1,
        ..patient(server.url("live.mpd"))
    });
    std::thread::scope(|scope| {
        scope.spawn(|| rig.run([put(segment(1), "media")]));
        wait_until("the queue is full", || rig.warnings_with("held back") == 1);
        rig.set_interrupted(true);
    });
    assert_eq!(rig.flush(), Err(StoreError::Interrupted));
    rig.set_interrupted(false);
    gate.open();
    // A growing segment cannot leave the queue before its end, so it must not fill it.
    rig.run([append(2, "larger than the queue", false)]);
    rig.run([append(2, "", true)]);
    assert_eq!(stored(&server).len(), 2);
}

fn state(text: &str) -> Output {
    put(file("live.mpd.state", FileKind::State), text)
}

/// A server that takes everything, but answers for `slow` only once the gate is open.
fn holding(slow: &'static str) -> (Server, Gate) {
    let gate = Gate::default();
    let script_gate = gate.clone();
    let server = Server::start(move |request| {
        if request.path == slow {
            script_gate.pass();
        }
        Reply::status(201)
    });
    (server, gate)
}

#[test]
fn segments_wait_for_nothing_and_the_mpd_waits_for_all_before_it() {
    let (server, gate) = holding("/v/t-1.m4s");
    let rig = Rig::open(patient(server.url("live.mpd")));
    rig.run([
        put(segment(1), "slow"),
        put(segment(2), "quick"),
        state("state"),
        mpd("mpd", START),
    ]);
    rig.run([delete(0), put(segment(3), "later")]);
    wait_until("the later segments are stored", || {
        stored(&server).len() == 2 && server.log().len() >= 3
    });
    // Another store's upload, begun later on the same runtime, gives a wrong request time to show.
    let other = Server::start(|_| Reply::status(201));
    let witness = Rig::open(patient(other.url("live.mpd")));
    witness.run([put(segment(1), "quick"), mpd("mpd", START)]);
    witness.flush().unwrap();
    assert_eq!(server.log().len(), 3);
    gate.open();
    rig.flush().unwrap();
    let rest = Vec::from_iter(server.log().into_iter().skip(3).map(|it| it.path));
    assert_eq!(rest, ["/live.mpd.state", "/live.mpd", "/v/t-0.m4s"]);
}

#[test]
fn a_slow_state_holds_up_no_segment_and_only_the_newest_versions_follow_it() {
    let (server, gate) = holding("/live.mpd.state");
    let rig = Rig::open(patient(server.url("live.mpd")));
    rig.run([state("0")]);
    for number in 1..=20 {
        let text = &number.to_string();
        rig.run([put(segment(number), "media"), state(text), mpd(text, START)]);
    }
    wait_until("all segments are stored", || rig.stats().files_stored == 20);
    gate.open();
    rig.flush().unwrap();
    let documents = stored(&server)
        .into_iter()
        .filter(|it| it.path.contains("mpd"));
    let documents =
        documents.map(|it| format!("{} {}", it.path, String::from_utf8_lossy(&it.body)));
    assert_eq!(
        Vec::from_iter(documents),
        ["/live.mpd.state 0", "/live.mpd.state 20", "/live.mpd 20"]
    );
}

#[test]
fn a_segment_that_is_stored_too_late_for_live_viewers_gives_a_warning() {
    let (server, gate) = holding("/v/t-1.m4s");
    let rig = Rig::open(StoreConfig {
        live: true,
        segment_duration: Nanos::SECOND,
        ..patient(server.url("live.mpd"))
    });
    rig.run([put(segment(1), "slow")]);
    let queued = std::time::Instant::now();
    wait_until("its time has passed", || {
        queued.elapsed().as_millis() > 1000
    });
    gate.open();
    rig.flush().unwrap();
    assert_eq!(rig.warnings_with("uploads fall behind"), 1);
}

#[test]
fn a_server_that_refuses_or_fails_the_state_still_gets_the_stream() {
    for (status, attempts) in [(415, 1), (400, 1), (403, 1), (500, 3)] {
        let server = Server::start(move |it| {
            Reply::status(if it.path.ends_with(".state") {
                status
            } else {
                201
            })
        });
        let rig = Rig::open(patient(server.url("live.mpd")));
        for number in 1..=3 {
            rig.run([
                put(segment(number), "media"),
                state("state"),
                mpd("mpd", START),
            ]);
            rig.flush().unwrap();
        }
        assert_eq!(
            (stored(&server).len(), server.count(".state")),
            (6, attempts)
        );
        assert_eq!(rig.warnings_with("live.mpd.state"), 1);
        if status < 500 {
            assert_eq!(rig.read("live.mpd.state"), Ok(None));
        }
    }
}

#[test]
fn after_a_5xx_the_next_attempt_takes_a_new_connection() {
    let server = Server::start(|it| Reply::status(if it.connection < 2 { 503 } else { 201 }));
    let rig = Rig::open(StoreConfig {
        retries: 2,
        ..patient(server.url("live.mpd"))
    });
    rig.run([put(segment(1), "media")]);
    rig.flush().unwrap();
    assert_eq!(
        Vec::from_iter(server.log().iter().map(|it| it.connection)),
        [0, 1, 2]
    );
}

#[test]
fn chunks_are_sent_as_they_come_and_again_from_the_start_after_a_reset() {
    let server = Server::start(|request| match request.repeat {
        0 => Reply::reset(),
        _ => Reply::status(201),
    });
    let rig = Rig::open(patient(server.url("live.mpd")));
    let arrived = |body: &[u8]| {
        server
            .log()
            .last()
            .is_some_and(|request| request.body == body)
    };
    rig.run([append(1, "one", false)]);
    wait_until("the first chunk", || arrived(b"one"));
    rig.run([append(1, "two", false)]);
    wait_until("the second chunk", || arrived(b"onetwo"));
    rig.run([append(1, "three", true)]);
    rig.flush().unwrap();
    let stored = stored(&server);
    assert!(stored.len() == 1 && stored[0].headers.is_chunked());
    assert_eq!(stored[0].body, b"onetwothree");
}

#[test]
fn a_server_that_wants_a_length_gets_whole_segments() {
    let server = Server::start(|request| {
        Reply::status(if request.headers.is_chunked() {
            411
        } else {
            201
        })
    });
    let rig = Rig::open(patient(server.url("live.mpd")));
    rig.run([append(1, "ab", false)]);
    wait_until("the first try", || server.count("t-1.m4s") == 1);
    rig.run([append(1, "cd", true)]);
    rig.flush().unwrap();
    assert_eq!(stored(&server)[0].body, b"abcd");
}

#[test]
fn running_out_of_retries_is_an_error_that_names_the_file_and_the_cause() {
    let location = format!("http://127.0.0.1:{}/live.mpd", crate::support::free_port());
    let rig = Rig::open(StoreConfig {
        retries: 2,
        ..patient(format!("{location}?token=secret"))
    });
    let _ = rig.apply(vec![mpd("mpd", START)]);
    let error = rig.flush().unwrap_err().to_string();
    assert!(
        error.starts_with(&format!("cannot write {location}: Connection refused")),
        "{error}"
    );
    assert!(error.ends_with("(after 2 retries)"), "{error}");
}

#[test]
fn a_failed_delete_is_repeated_but_never_hits_a_newer_file() {
    let server = Server::start(
        |request| match (request.method.as_str(), request.path.as_str()) {
            ("DELETE", "/live.mpd") => Reply::status(500),
            ("DELETE", _) if request.repeat < 3 => Reply::status(500),
            _ => Reply::status(201),
        },
    );
    let rig = Rig::open(patient(server.url("live.mpd")));
    rig.run([Output::Delete("live.mpd".into()), delete(1)]);
    rig.flush().unwrap();
    rig.run([mpd("new", START)]);
    rig.flush().unwrap();
    wait_until("the deletion succeeds", || rig.stats().files_deleted == 1);
    let last = server
        .log()
        .into_iter()
        .rfind(|request| request.path == "/live.mpd");
    assert_eq!(last.unwrap().method, "PUT");
    assert_eq!(
        (server.count("t-1.m4s"), rig.warnings_with("cannot delete")),
        (4, 1)
    );
}

#[test]
fn a_server_that_only_takes_files_has_nothing_to_resume() {
    let server = Server::start(|_| Reply::status(405));
    let rig = Rig::open(patient(server.url("live.mpd")));
    assert_eq!(
        (rig.read("live.mpd"), rig.warnings_with("405")),
        (Ok(None), 1)
    );
    assert!(refusal(at(server.url("live.mpd"))).contains("in use by another"));
}

#[test]
fn the_origin_serves_beside_a_remote_location_also_what_was_stored_before() {
    let nginx = Nginx::start();
    assert_eq!(
        http::send("PUT", &nginx.url("v/t-1.m4s"), &[], b"earlier").status,
        201
    );
    let rig = Rig::open(listening(patient(nginx.url("live.mpd"))));
    rig.run([
        Output::Adopt(segment(1)),
        put(segment(2), "now"),
        mpd("mpd", START),
    ]);
    for (target, text) in [
        ("/v/t-1.m4s", "earlier"),
        ("/v/t-2.m4s", "now"),
        ("/live.mpd", "mpd"),
    ] {
        assert_eq!(
            [rig.get(target, &[]).text(), rig.get(target, &[]).text()],
            [text, text]
        );
    }
    rig.flush().unwrap();
    assert_eq!(
        nginx
            .log()
            .iter()
            .filter(|access| access.method == "GET")
            .count(),
        1
    );
}
