//! The sink with a remote location.

use super::assert_intact;
use crate::support::http::{Reply, Server};
use crate::support::media::{clip, frame_hashes, into_sink};
use crate::support::nginx::Nginx;
use crate::support::pipeline::Run;
use crate::support::process::{Process, gst_launch};
use crate::support::{files_in, published, wait_until};

const SHORT: &str = "segment-duration=500000000";

fn segments_in(nginx: &Nginx) -> Vec<String> {
    let mut names = files_in(&nginx.root());
    names.retain(|name| name.ends_with(".m4s"));
    names
}

#[test]
fn a_live_chunked_stream_goes_to_nginx_by_chunked_put_and_is_all_there_at_eos() {
    let nginx = Nginx::with(r#"if ($http_x_key != "k 1") { return 403; }"#);
    let properties = format!(
        r#"location={} {SHORT} chunk-duration=100000000 extra-headers="h,X-Key=\"k\ 1\"""#,
        nginx.url("live.mpd")
    );
    Run::to_end(&into_sink(&clip(3), &properties)).stop();
    assert_eq!(assert_intact(&nginx.root()), 12);
    assert_eq!(
        frame_hashes(nginx.root().join("live.mpd"), "v:0"),
        frame_hashes(clip(3), "v:0")
    );
    assert!(
        nginx
            .log()
            .iter()
            .any(|access| access.transfer_encoding == "chunked")
    );
}

#[cfg(feature = "s3")]
#[test]
fn ffmpeg_plays_a_presentation_out_of_a_bucket() {
    let s3 = crate::support::s3::S3::with_bucket("media");
    let properties = format!(
        "location=s3://media/one/live.mpd s3-endpoint={} user-id=test user-pw=test dynamic=false",
        s3.endpoint
    );
    Run::to_end(&into_sink(&clip(3), &properties));
    let url = format!("{}/media/one/live.mpd", s3.endpoint);
    assert_eq!(frame_hashes(url, "v:0"), frame_hashes(clip(3), "v:0"));
}

#[test]
fn live_playlists_go_to_a_server_and_to_a_bucket_and_ffmpeg_plays_them_from_there() {
    let nginx = Nginx::start();
    let ingest = (
        format!("location={}", nginx.url("live.mpd")),
        nginx.url("live.m3u8"),
    );
    #[cfg(feature = "s3")]
    let s3 = crate::support::s3::S3::with_bucket("media");
    let places = [
        ingest,
        #[cfg(feature = "s3")]
        (
            format!(
                "location=s3://media/live.mpd s3-endpoint={} user-id=test user-pw=test",
                s3.endpoint
            ),
            format!("{}/media/live.m3u8", s3.endpoint),
        ),
    ];
    for (location, url) in places {
        Run::to_end(&into_sink(
            &clip(3),
            &format!("{location} {SHORT} hls=true"),
        ));
        assert_eq!(frame_hashes(url, "v:0"), frame_hashes(clip(3), "v:0"));
    }
}

#[test]
fn a_killed_sink_resumes_on_the_server_and_its_old_files_expire() {
    let nginx = Nginx::start();
    let properties = format!(
        "location={} {SHORT} time-shift-depth=1000000000",
        nginx.url("live.mpd")
    );
    let description = into_sink(&clip(30), &properties);
    let start = || {
        published::in_folder(&nginx.root())?
            .mpd()
            .availability_start_time
    };
    let mut first = Process::spawn(&mut gst_launch(&description));
    first.wait_until("segments", |_| {
        start().is_some() && segments_in(&nginx).len() >= 6
    });
    first.kill();
    let (started, old) = (start(), segments_in(&nginx));

    let second = Run::start(&description);
    second.wait_until("the old files expire", || {
        segments_in(&nginx).iter().all(|name| !old.contains(name))
    });
    assert_eq!(start(), started);
    // nginx answers 204 where a PUT replaces a file.
    let mut log = nginx.log();
    log.retain(|access| access.method == "PUT" && access.target.ends_with(".m4s"));
    assert!(log.iter().all(|access| access.status != 204), "{log:?}");
}

#[test]
fn a_second_sink_on_another_machine_is_refused_while_the_first_one_writes() {
    let nginx = Nginx::start();
    let description = into_sink(
        &clip(30),
        &format!("location={} {SHORT}", nginx.url("live.mpd")),
    );
    let first = Run::start(&description);
    first.wait_until("the MPD", || published::in_folder(&nginx.root()).is_some());
    // With a temporary folder of its own, it does not meet the first one's lock.
    let elsewhere = tempfile::tempdir().unwrap();
    let mut second = Process::spawn(gst_launch(&description).env("TMPDIR", elsewhere.path()));
    assert!(!second.wait().success());
    assert!(
        second.stderr().contains("in use by another livedashsink"),
        "{}",
        second.stderr()
    );
    assert_eq!(
        published::in_folder(&nginx.root())
            .unwrap()
            .mpd()
            .periods
            .len(),
        1
    );
    assert_eq!(first.errors(), [""; 0]);
}

#[test]
fn the_sink_stops_while_its_server_hangs_and_its_queue_is_full() {
    for hanging in ["GET", "PUT"] {
        let server = Server::start(move |request| match request.method == hanging {
            true => Reply::hang(),
            false => Reply::status(404),
        });
        // With no timeout, nothing but stopping can end the wait.
        let properties = format!(
            "location={} {SHORT} dynamic=false timeout=0 max-queue-bytes=20000",
            server.url("live.mpd")
        );
        let run = Run::start(&into_sink(&clip(30), &properties));
        run.wait_until("the sink is stuck", || match hanging {
            "GET" => !server.log().is_empty(),
            _ => run.warnings().iter().any(|text| text.contains("held back")),
        });
        let stopper = std::thread::spawn(move || {
            run.stop();
            (run.errors(), run.is_eos())
        });
        wait_until("the sink stops", || stopper.is_finished());
        assert_eq!(stopper.join().unwrap(), (vec![], false));
    }
}

#[test]
fn a_last_upload_that_fails_is_an_error_and_not_eos() {
    let server = Server::start(
        |request| match (request.method.as_str(), request.path.as_str()) {
            ("PUT", "/live.mpd") => Reply::status(507),
            ("PUT", _) => Reply::status(201),
            _ => Reply::status(404),
        },
    );
    let url = server.url("live.mpd");
    let run = Run::start(&into_sink(
        &clip(3),
        &format!("location={url} dynamic=false retries=1"),
    ));
    let error = run.wait_error();
    assert!(
        error.contains(&format!("cannot write {url}: the server answered 507")),
        "{error}"
    );
}
