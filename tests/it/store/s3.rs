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
