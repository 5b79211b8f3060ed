//! Output to S3.

use super::*;
use crate::support::PATIENCE;
use crate::support::http::{Reply, Server};
use crate::support::s3::S3;

fn bucket(location: &str, endpoint: &str) -> StoreConfig {
    StoreConfig {
        user_id: Some("test-key".into()),
        user_pw: Some("test-secret".into()),
        s3_endpoint: Some(endpoint.into()),
        s3_region: Some("us-east-1".into()),
        timeout: PATIENCE.into(),
        ..at(location)
    }
}

#[test]
fn a_bucket_gets_the_files_with_their_media_types_and_cache_lifetimes() {
    let s3 = S3::with_bucket("media");
    let rig = Rig::open(bucket("s3://media/ü & co/live.mpd", &s3.endpoint));
    assert_eq!(rig.read("live.mpd"), Ok(None));
    let body = noise(1, 300_000);
    rig.run([
        put(segment(1), "old"),
        put(segment(2), &body),
        append(3, "ab", false),
    ]);
    rig.run([
        mpd("one", START),
        append(3, "cd", true),
        mpd("two", START),
        delete(1),
    ]);
    rig.flush().unwrap();

    let get = |path| http::get(&format!("{}/media/%C3%BC%20%26%20co/{path}", s3.endpoint));
    for (path, body, media_type, cache_control) in [
        (
            "live.mpd",
            &b"two"[..],
            "application/dash+xml",
            "max-age=0, s-maxage=1",
        ),
        ("v/t-2.m4s", &body, "video/mp4", "max-age=120, immutable"),
        ("v/t-3.m4s", b"abcd", "video/mp4", "max-age=120, immutable"),
    ] {
        let response = get(path);
        assert!(
            response.status == 200 && response.body == body,
            "{path}: {}",
            response.status
        );
        assert_eq!(response.header("content-type"), Some(media_type));
        assert_eq!(response.header("cache-control"), Some(cache_control));
    }
    assert_eq!(rig.read("v/t-1.m4s"), Ok(None));
    assert_eq!(rig.read("live.mpd"), Ok(Some("two".into())));
    assert_eq!(rig.notices(), []);

    let rig = Rig::open(bucket("s3://absent/live.mpd", &s3.endpoint));
    let _ = rig.apply(vec![mpd("mpd", START)]);
    assert_eq!(
        rig.flush().unwrap_err().to_string(),
        "cannot write s3://absent/live.mpd: the server answered 404 Not Found (NoSuchBucket)"
    );
}

#[test]
fn requests_are_signed_and_repeated_and_a_refusal_shows_no_key() {
    let server = Server::start(|request| match request.repeat {
        0 => Reply::status(503),
        1 => Reply::reset(),
        2 => Reply::status(200).header("ETag", "\"1\""),
        _ => {
            let mut reply = Reply::status(403);
            reply.body = b"<Error><Code>InvalidAccessKeyId</Code><Id>test-key</Id></Error>".into();
            reply
        }
    });
    let rig = Rig::open(StoreConfig {
        extra_headers: vec![("x-amz-acl".into(), "public-read".into())],
        ..bucket("s3://media/live.mpd", &server.url(""))
    });
    rig.run([mpd("one", START)]);
    rig.flush().unwrap();
    let request = server.log().pop().unwrap();
    assert_eq!(
        (request.target.as_str(), &request.body[..]),
        ("/media/live.mpd", &b"one"[..])
    );
    let authorization = request.header("authorization").unwrap();
    assert!(authorization.starts_with("AWS4-HMAC-SHA256 Credential=test-key/"));
    assert!(authorization.contains("x-amz-acl"), "{authorization}");
    assert_eq!(rig.stats().retries, 2);

    let _ = rig.apply(vec![mpd("two", START)]);
    assert_eq!(
        rig.flush().unwrap_err().to_string(),
        "cannot write s3://media/live.mpd: the server answered 403 Forbidden (InvalidAccessKeyId)"
    );
}

#[test]
fn the_headers_of_an_object_go_with_its_put_alone_and_replace_our_own() {
    let server = Server::start(|it| match (it.connection, it.method.as_str()) {
        (0, _) => Reply::status(503),
        (_, "PUT") => Reply::status(200).header("ETag", "\"1\""),
        _ => Reply::status(404),
    });
    let headers = [
        ("x-amz-server-side-encryption", "AES256", false),
        ("cache-control", "private", false),
        ("x-amz-expected-bucket-owner", "1", true),
        ("x-gateway", "open", true),
    ];
    let rig = Rig::open(StoreConfig {
        extra_headers: Vec::from_iter(headers.map(|it| (it.0.into(), it.1.into()))),
        ..bucket("s3://media/live.mpd", &server.url(""))
    });
    assert_eq!(rig.read("live.mpd"), Ok(None));
    rig.run([mpd("one", START), delete(1)]);
    rig.flush().unwrap();
    let methods = Vec::from_iter(server.log().into_iter().map(|it| it.method));
    assert_eq!(methods, ["GET", "GET", "PUT", "DELETE"]);
    for request in server.log() {
        for (name, value, with_all) in headers {
            let sent = request
                .headers
                .0
                .iter()
                .filter(|it| it.0.eq_ignore_ascii_case(name));
            let expected = (with_all || request.method == "PUT").then_some(value);
            assert_eq!(
                Vec::from_iter(sent.map(|it| it.1.as_str())),
                Vec::from_iter(expected),
                "{}",
                request.method
            );
        }
    }
}

#[test]
fn a_server_that_checks_signatures_takes_ours_and_refuses_a_wrong_key() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("media")).unwrap();
    let s3 = S3::verifying(folder.path(), "test-key,test-secret");
    let config = |location| StoreConfig {
        extra_headers: vec![
            ("x-amz-meta-channel".into(), "one  two".into()),
            ("Cache-Control".into(), "private".into()),
        ],
        ..bucket(location, &s3.endpoint)
    };
    let rig = Rig::open(config("s3://media/a b/live.mpd"));
    rig.run([
        put(segment(1), "old"),
        put(segment(2), "new"),
        mpd("one", START),
        delete(1),
    ]);
    rig.flush().unwrap();
    assert_eq!(rig.read("live.mpd"), Ok(Some("one".into())));
    assert_eq!(
        crate::support::files_in(&folder.path().join("media/a b")),
        ["live.mpd", "v/t-2.m4s"]
    );
    assert_eq!(rig.notices(), []);

    let rig = Rig::open(StoreConfig {
        user_pw: Some("wrong".into()),
        ..config("s3://media/live.mpd")
    });
    let _ = rig.apply(vec![mpd("one", START)]);
    let error = rig.flush().unwrap_err().to_string();
    assert!(error.contains("SignatureDoesNotMatch"), "{error}");
}
