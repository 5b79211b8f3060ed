//! HTTP as servers speak it, and who gets to see what.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::time::{Duration, SystemTime};

use base64::Engine;
use gstlivedash::time::{Nanos, Ntp, WallTime};

use super::*;
use crate::support::free_port;
use crate::support::http::Request;
use crate::support::nginx::Nginx;

fn gzip(data: &[u8]) -> Reply {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(data).unwrap();
    Reply::ok(encoder.finish().unwrap()).header("Content-Encoding", "gzip")
}

/// Serves the packaged clip, except where `script` has an answer.
fn serve(
    options: &str,
    script: impl Fn(&Request, Reply) -> Reply + Send + Sync + 'static,
) -> Server {
    let mpd = packaged(options);
    Server::start(move |request| script(request, Reply::file(folder(&mpd), request)))
}

fn with_the_clip(nginx: Nginx) -> Nginx {
    for file in fs::read_dir(folder(&packaged("")))
        .unwrap()
        .map(Result::unwrap)
    {
        fs::copy(file.path(), nginx.root().join(file.file_name())).unwrap();
    }
    nginx
}

/// A list of strings cannot be written in a pipeline description.
fn play_with_cookie(location: &str, properties: &str, cookie: &str) -> (Run, Recording, Recording) {
    let run = Run::new(&bare(location, properties));
    let (video, audio) = (run.record("v"), run.record("a"));
    run.element("src")
        .set_property("cookies", vec![cookie.to_owned()]);
    run.play();
    run.wait_eos();
    (run, video, audio)
}

#[test]
fn https_with_http2_plays_on_one_connection_and_an_unknown_authority_is_refused() {
    let nginx = with_the_clip(Nginx::with_tls(""));
    let (_run, video, audio) = play_to_end(
        &nginx.url("out.mpd"),
        &format!("ssl-ca-file={}", nginx.ca_file().display()),
    );
    assert_is_the_clip(&video, &audio);
    let log = nginx.log();
    assert!(
        log.iter()
            .all(|it| it.protocol == "HTTP/2.0" && it.connection == log[0].connection),
        "{log:?}"
    );
    assert!(error_of(&nginx.url("out.mpd"), "retries=0").contains("certificate"));
}

#[test]
fn redirects_gzip_cookies_stalls_resets_and_cut_bodies_are_all_survived() {
    let server = serve("", |request, file| {
        match (request.path.as_str(), request.repeat) {
            ("/far/away/start.mpd", _) => Reply::status(302)
                .header("Location", "/out.mpd")
                .header("Set-Cookie", "session=7; Path=/"),
            _ if request.header("Cookie") != Some("own=1; session=7") => Reply::status(403),
            ("/out.mpd", 0) => Reply::status(503).header("Retry-After", "1"),
            ("/out.mpd", _) => gzip(&file.body),
            ("/init-stream0.m4s", 0) => Reply::reset(),
            ("/chunk-stream0-00002.m4s", 0) => file.cut_after(900),
            ("/chunk-stream1-00002.m4s", 0) => file.stall_after(900),
            // Pieces of a prime size end inside boxes and their headers.
            ("/chunk-stream0-00003.m4s", _) => file.paced(101, Duration::ZERO),
            _ => file,
        }
    });
    let (run, video, audio) =
        play_with_cookie(&server.url("far/away/start.mpd"), "timeout=2", "own=1");
    assert_is_the_clip(&video, &audio);
    assert!(stat(&run, "failed-requests") >= 4 && run.warnings().is_empty());
    let asked: Vec<_> = server
        .log()
        .into_iter()
        .filter(|it| it.path == "/out.mpd")
        .collect();
    assert!(asked[1].at - asked[0].at >= Duration::from_secs(1));
}

#[test]
fn a_server_that_ignores_ranges_still_gives_the_right_bytes() {
    let mpd = packaged("-single_file 1");
    let server = Server::start(move |request| {
        Reply::ok(fs::read(folder(&mpd).join(&request.path[1..])).unwrap())
    });
    let (_run, video, audio) = play_to_end(&server.url("out.mpd"), "");
    assert_is_the_clip(&video, &audio);
}

#[test]
fn requests_go_through_the_proxy() {
    let mpd = packaged("");
    let proxy = Server::start(move |request| {
        Reply::ok(fs::read(folder(&mpd).join(request.target.rsplit('/').next().unwrap())).unwrap())
    });
    // Nothing listens there, so only the proxy can answer.
    let location = format!("http://127.0.0.1:{}/out.mpd", free_port());
    let (_run, video, audio) = play_to_end(
        &location,
        &format!("proxy={} user-agent=Tester", proxy.address),
    );
    assert_is_the_clip(&video, &audio);
    assert_eq!(
        (&proxy.log()[0].target, proxy.log()[0].header("User-Agent")),
        (&location, Some("Tester"))
    );
}

#[test]
fn the_token_and_credentials_reach_the_first_origin_and_no_other() {
    let url_query = r#"<EssentialProperty schemeIdUri="urn:mpeg:dash:urlparam:2014" xmlns:up="urn:mpeg:dash:schema:urlparam:2014">
        <up:UrlQueryInfo queryTemplate="$querypart$" useMPDUrlQuery="true"/></EssentialProperty>"#;
    let credentials = r#"user-id=ann user-pw=secret extra-headers="h,X-Key=secret""#;
    let basic = format!(
        "Basic {}",
        base64::engine::general_purpose::STANDARD.encode("ann:secret")
    );
    for (in_mpd, property, trusts) in [
        (url_query, "", false),
        ("", "forward-query=true", false),
        ("", "forward-query=true", true),
    ] {
        let second = serve("", |_, file| file);
        let (elsewhere, basic) = (second.url(""), basic.clone());
        let first = serve("", move |request, file| match request.path.as_str() {
            _ if !request.target.ends_with("?token=secret")
                || request.header("Authorization") != Some(&basic) =>
            {
                Reply::status(403)
            }
            "/out.mpd" => {
                let mpd = String::from_utf8(file.body)
                    .unwrap()
                    .replace("</MPD>", &format!("{in_mpd}</MPD>"));
                let audio = mpd.rfind("<Representation").unwrap();
                Reply::ok(format!(
                    "{}<BaseURL>{elsewhere}</BaseURL>{}",
                    &mpd[..audio],
                    &mpd[audio..]
                ))
            }
            path @ "/chunk-stream0-00002.m4s" => {
                Reply::status(307).header("Location", &format!("{elsewhere}{}", &path[1..]))
            }
            _ => file,
        });
        let trust = if trusts {
            format!("trusted-origins={}", second.url(""))
        } else {
            String::new()
        };
        let (run, video, audio) = play_with_cookie(
            &first.url("out.mpd?token=secret"),
            &format!("{credentials} {property} {trust}"),
            "c=secret",
        );

        assert_is_the_clip(&video, &audio);
        assert!(
            first
                .log()
                .iter()
                .all(|it| it.header("X-Key") == Some("secret")
                    && it.header("Cookie") == Some("c=secret"))
        );
        assert_eq!(second.count("stream0-00002.m4s"), 1);
        for request in second.log() {
            assert!(!request.target.contains("secret"));
            assert_eq!(
                format!("{:?}", request.headers).contains("secret"),
                trusts,
                "{request:?}"
            );
            assert_eq!(request.header("Authorization").is_some(), trusts);
        }
        assert!(!format!("{:?}", run.structures("livedash-segment")).contains("secret"));
    }
}

#[test]
fn what_is_no_mpd_gives_an_error_that_names_the_cause() {
    let local = url::Url::from_file_path(packaged("")).unwrap();
    let server = Server::start(move |request| match request.path.as_str() {
        "/page" => Reply::ok("<!DOCTYPE html>\n<html><body>Sign in<br></body></html>"),
        "/empty" => Reply::ok(""),
        "/playlist" => Reply::ok("#EXTM3U\n"),
        "/cut" => Reply::ok("<MPD>\n<Period>\n<Adapt"),
        "/movie" => Reply::ok(fs::read(clip(4)).unwrap()),
        "/secret" => Reply::status(401),
        "/loop" => Reply::status(302).header("Location", "/loop"),
        "/local" => Reply::status(302).header("Location", local.as_str()),
        "/bomb" => gzip(&vec![b' '; 33 << 20]),
        _ => Reply::status(404),
    });
    for (path, cause) in [
        (
            "missing?token=secret",
            "/missing cannot be fetched: HTTP status 404",
        ),
        ("page", "HTML page"),
        ("empty", "it is empty"),
        ("playlist", "#EXTM3U"),
        ("cut", "line 3"),
        ("movie", "no description"),
        ("secret", "401"),
        ("loop", "more than 10 times"),
        ("local", "other than HTTP"),
        ("bomb", "limit of 33554432 bytes"),
    ] {
        let error = error_of(&server.url(path), "");
        assert!(error.contains(cause), "{path}: {error}");
    }
    for (location, properties, cause) in [
        ("/no/such.mpd", "", "no such file"),
        ("/", "", "not a regular file"),
        ("", "", "no location"),
        ("rtsp://127.0.0.1/a", "", "scheme rtsp"),
        (
            &server.url(""),
            "extra-headers=\"h,X=\\\"a\\\\012b\\\"\"",
            "forbidden character",
        ),
        (&server.url(""), "ssl-ca-file=/no/such.pem", "/no/such.pem"),
    ] {
        let error = error_of(location, properties);
        assert!(error.contains(cause), "{location} {properties}: {error}");
    }
}

#[test]
fn an_ntp_server_gives_the_time() {
    let ahead = Nanos::from_secs(240);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let timing = format!(
        r#"<UTCTiming schemeIdUri="urn:mpeg:dash:utc:ntp:2014" value="{}"/></MPD>"#,
        socket.local_addr().unwrap()
    );
    std::thread::spawn(move || {
        let mut packet = [0; 48];
        let client = socket.recv_from(&mut packet).unwrap().1;
        packet.copy_within(40.., 24);
        packet[..2].copy_from_slice(&[0b00_100_100, 2]);
        packet[40..].copy_from_slice(
            &Ntp::from(WallTime::from(SystemTime::now()) + ahead)
                .0
                .to_be_bytes(),
        );
        socket.send_to(&packet, client).unwrap();
    });
    let start = WallTime::from(SystemTime::now()) + ahead - Nanos::from_secs(2);
    let server = serve("", move |request, file| match request.path.as_str() {
        "/out.mpd" => {
            let live = format!(r#"type="dynamic" availabilityStartTime="{start}""#);
            Reply::ok(
                String::from_utf8(file.body)
                    .unwrap()
                    .replace(r#"type="static""#, &live)
                    .replace("</MPD>", &timing),
            )
        }
        _ => file,
    });
    let (run, video, audio) = play_to_end(&server.url("out.mpd"), "presentation-delay=60000000000");
    let clock = &run.structures("livedash-clock")[0];
    assert_eq!(clock.get("source"), Ok("ntp"));
    assert!(
        (clock.get::<i64>("offset").unwrap() - ahead.0).unsigned_abs()
            <= clock.get::<u64>("uncertainty").unwrap() + 1_000_000
    );
    assert_is_the_clip(&video, &audio);
}

#[test]
fn a_self_signed_certificate_is_trusted_for_itself_and_its_own_names() {
    let other = Nginx::self_signed("-subj /CN=127.0.0.1");
    for (names, is_right) in [
        ("-subj /CN=box -addext subjectAltName=IP:127.0.0.1", true),
        ("-subj /CN=127.0.0.1", true),
        ("-subj /CN=127.0.0.12", false),
        (
            "-subj /CN=127.0.0.1 -addext subjectAltName=DNS:box.test",
            false,
        ),
    ] {
        let nginx = with_the_clip(Nginx::self_signed(names));
        let trusting = |it: &Nginx| format!("retries=0 ssl-ca-file={}", it.ca_file().display());
        if is_right {
            let (_run, video, audio) = play_to_end(&nginx.url("out.mpd"), &trusting(&nginx));
            assert_is_the_clip(&video, &audio);
        }
        let error = error_of(
            &nginx.url("out.mpd"),
            &trusting(if is_right { &other } else { &nginx }),
        );
        assert!(error.contains("certificate"), "{names}: {error}");
    }
}

#[test]
fn a_dead_http2_connection_is_left_for_a_new_one() {
    let nginx = with_the_clip(Nginx::with_tls(""));
    let (door, port) = (TcpListener::bind("127.0.0.1:0").unwrap(), nginx.port);
    let location = format!("https://{}/out.mpd", door.local_addr().unwrap());
    std::thread::spawn(move || {
        // The first connection stays open, but passes no more than this.
        for (client, most) in door.incoming().map(Result::unwrap).zip([12_000, u64::MAX]) {
            let server = TcpStream::connect(("127.0.0.1", port)).unwrap();
            let (mut from_client, mut to_server) =
                (client.try_clone().unwrap(), server.try_clone().unwrap());
            std::thread::spawn(move || std::io::copy(&mut from_client, &mut to_server));
            std::thread::spawn(move || std::io::copy(&mut server.take(most), &mut &client));
        }
    });
    let (run, video, audio) = play_to_end(
        &location,
        &format!("timeout=2 ssl-ca-file={}", nginx.ca_file().display()),
    );
    assert_is_the_clip(&video, &audio);
    assert!(stat(&run, "failed-requests") > 0);
}

#[test]
fn ranges_are_asked_for_without_compression() {
    let server = serve("-single_file 1", |_, file| file);
    let (_run, video, audio) = play_to_end(&server.url("out.mpd"), "");
    assert_is_the_clip(&video, &audio);
    for request in server.log() {
        let wanted = if request.path == "/out.mpd" {
            "gzip"
        } else {
            "identity"
        };
        assert_eq!(request.header("Accept-Encoding"), Some(wanted));
    }
}

#[test]
fn a_password_in_the_url_reaches_its_own_origin_after_redirects_and_no_other() {
    let back = |request: &Request, _| {
        Reply::status(302).header("Location", request.target.split_once('?').unwrap().1)
    };
    let elsewhere = serve("", back);
    let detour = elsewhere.url("");
    let basic = format!(
        "Basic {}",
        base64::engine::general_purpose::STANDARD.encode("a@b:p w")
    );
    let own = serve("", move |request, file| match request.path.as_str() {
        _ if request.header("Authorization") != Some(&basic) => Reply::status(401),
        "/old.mpd" => {
            let host = request.header("Host").unwrap();
            Reply::status(302).header("Location", &format!("{detour}?http://{host}/out.mpd"))
        }
        _ => file,
    });
    let (_run, video, audio) =
        play_to_end(&format!("http://a%40b:p%20w@{}/old.mpd", own.address), "");
    assert_is_the_clip(&video, &audio);
    assert_eq!(elsewhere.log()[0].header("Authorization"), None);
}

#[test]
fn a_fallback_takes_over_from_a_server_that_hangs_and_gets_the_users_headers() {
    // It accepts connections, and never answers. With `timeout=0` that would last for ever.
    let hanging = TcpListener::bind("127.0.0.1:0").unwrap();
    let location = format!("http://{}/out.mpd", hanging.local_addr().unwrap());
    let fallback = serve("", |_, file| file);
    let properties = format!(
        "timeout=0 extra-headers=h,X-Key=abc fallback-locations=\"http://127.0.0.1:{}/out.mpd {}\"",
        free_port(),
        fallback.url("out.mpd")
    );
    let (_run, video, audio) = play_to_end(&location, &properties);
    assert_is_the_clip(&video, &audio);
    assert!(
        fallback
            .log()
            .iter()
            .all(|it| it.header("x-key") == Some("abc"))
    );
    for (list, cause) in [
        (
            "http://127.0.0.1/a /etc/b".to_owned(),
            "entry 2 of fallback-locations",
        ),
        ("http://127.0.0.1/a ".repeat(8), "at most 7"),
    ] {
        let error = error_of(&location, &format!("fallback-locations=\"{list}\""));
        assert!(error.contains(cause), "{error}");
    }
}
