//! The built-in origin over TLS, as curl sees it.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use tempfile::tempdir;

use super::origin_live::patient;
use super::*;
use crate::support::media::{clip, into_sink};
use crate::support::pipeline::Run;
use crate::support::process::{Process, output};
use crate::support::{free_port, wait_until};

/// Makes `NAME.pem` and `NAME.key`.
fn certificate(folder: &Path, name: &str, key: &str) -> [PathBuf; 2] {
    let arguments = format!(
        "req -x509 -days 2 -nodes -newkey {key} -subj /CN={name} \
         -addext subjectAltName=IP:127.0.0.1 -out {name}.pem -keyout {name}.key"
    );
    output(
        Command::new("openssl")
            .args(arguments.split(' '))
            .current_dir(folder),
    );
    ["pem", "key"].map(|it| folder.join(name).with_extension(it))
}

const EC: &str = "ec -pkeyopt ec_paramgen_curve:prime256v1";

fn secured(folder: &Path, chain: &Path, key: Option<&Path>) -> StoreConfig {
    let mut config = patient(&folder.join("out"));
    (config.ssl_cert_file, config.ssl_key_file) = (Some(chain.into()), key.map(Into::into));
    config.origin_limits.renewal_check = Duration::from_millis(20);
    config
}

/// It prints the body, the HTTP version and the status.
fn curl(rig: &Rig, trusted: &Path, options: &str, target: &str) -> Process {
    let mut command = Command::new("curl");
    command.args([
        "-sN",
        "--noproxy",
        "*",
        "-w",
        " %{http_version} %{http_code}",
        "--cacert",
    ]);
    command.arg(trusted).args(options.split_whitespace());
    Process::spawn(command.arg(rig.url(target).replace("http:", "https:")))
}

fn said(mut curl: Process) -> Option<String> {
    curl.wait().success().then(|| curl.stdout())
}

#[test]
fn it_speaks_http_2_and_1_and_streams_chunks_in_both() {
    let dir = tempdir().unwrap();
    let [chain, key] = certificate(dir.path(), "a", "rsa:2048");
    let rig = Rig::open(secured(dir.path(), &chain, Some(&key)));
    rig.run([mpd("the MPD", START), append(1, "one", false)]);
    let ask = |options, target| curl(&rig, &chain, options, target);
    assert_eq!(
        said(ask("--compressed", "/live.mpd")).unwrap(),
        "the MPD 2 200"
    );
    let head = said(ask("--head", "/live.mpd")).unwrap();
    assert!(
        head.contains("content-length: 7") && head.ends_with("\r\n 2 200"),
        "{head}"
    );
    let mut viewers = ["--http2", "--http1.1 --tls-max 1.2"].map(|it| ask(it, "/v/t-1.m4s"));
    for viewer in &mut viewers {
        viewer.wait_until("the first chunk", |it| it.stdout() == "one");
    }
    rig.run([append(1, " two", true)]);
    assert_eq!(
        viewers.map(|it| said(it).unwrap()),
        ["one two 2 200", "one two 1.1 200"]
    );
    assert!(
        !http::try_send("GET", &rig.url("/live.mpd"), &[], b"").is_ok_and(|it| it.status == 200)
    );
}

#[test]
fn the_source_plays_the_sinks_chunks_over_tls_by_the_origins_time() {
    let (dir, port) = (tempdir().unwrap(), free_port());
    let [chain, key] = certificate(dir.path(), "a", EC).map(|it| it.display().to_string());
    let properties = format!(
        "location={}/live.mpd listen=127.0.0.1:{port} ssl-cert-file={chain} ssl-key-file={key} \
         chunk-duration=200000000",
        dir.path().display()
    );
    let sink = Run::start(&into_sink(&clip(5), &properties));
    let source = Run::new(&format!(
        "livedashsrc name=src location=https://127.0.0.1:{port}/live.mpd ssl-ca-file={chain} \
         src.video_0 ! fakesink name=video"
    ));
    let video = source.record("video");
    source.play();
    sink.wait_structures("livedash-mpd", 1);
    let mpd = fs::read_to_string(dir.path().join("live.mpd")).unwrap();
    assert!(mpd.contains(r#"value="/time""#), "{mpd}");
    source.wait_eos();
    assert!(video.buffers().len() >= 30 && source.warnings().is_empty());
}

#[test]
fn a_renewed_certificate_is_taken_and_half_of_one_is_not() {
    let dir = tempdir().unwrap();
    let [[chain, key], [new_chain, new_key]] = ["a", "b"].map(|it| certificate(dir.path(), it, EC));
    let old_chain = dir.path().join("old.pem");
    fs::copy(&chain, &old_chain).unwrap();
    let rig = Rig::open(secured(dir.path(), &chain, Some(&key)));
    let is_trusted = |by: &Path| said(curl(&rig, by, "", "/time")).is_some();
    fs::copy(&new_chain, &chain).unwrap();
    wait_until("a warning", || rig.warnings_with("does not match") == 1);
    assert!(is_trusted(&old_chain) && !is_trusted(&new_chain));
    fs::copy(new_key, key).unwrap();
    wait_until("the new certificate", || is_trusted(&new_chain));
    assert!(!is_trusted(&old_chain) && rig.notices().len() == 1);
}

#[test]
fn an_http_2_connection_that_asks_for_nothing_is_closed() {
    let dir = tempdir().unwrap();
    let [chain, key] = certificate(dir.path(), "a", EC);
    let mut config = secured(dir.path(), &chain, Some(&key));
    (config.origin_limits.idle, config.origin_limits.hold) =
        (Duration::from_secs(2), Duration::ZERO);
    config.segment_duration = Nanos::ZERO;
    let rig = Rig::open(config);
    let address = rig.origin_address().unwrap().to_string();
    let arguments = ["s_client", "-ign_eof", "-alpn", "h2", "-connect", &address];
    let mut client = Process::spawn(Command::new("openssl").args(arguments));
    client.wait();
    assert!(client.stdout().contains("ALPN protocol: h2"));
}

#[test]
fn the_files_are_read_however_they_were_saved() {
    let dir = tempdir().unwrap();
    let [chain, key] = certificate(dir.path(), "a", EC);
    let both = [&key, &chain]
        .map(|it| fs::read_to_string(it).unwrap())
        .concat();
    let windows = format!("\u{feff}{}", both.replace('\n', "\r\n"));
    let saved = dir.path().join("both");
    fs::write(
        &saved,
        Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes)),
    )
    .unwrap();
    for command in [
        "x509 -in a.pem -out chain.der",
        "pkey -in a.key -out key.der",
    ] {
        let arguments = command.split(' ').chain(["-outform", "der"]);
        output(Command::new("openssl").args(arguments).current_dir(&dir));
    }
    let der = ["chain.der", "key.der"].map(|it| dir.path().join(it));
    for (first, second) in [(&saved, None), (&der[0], Some(der[1].as_path()))] {
        let rig = Rig::open(secured(dir.path(), first, second));
        assert!(said(curl(&rig, &chain, "", "/time")).is_some());
    }
}

#[test]
fn files_that_will_not_do_are_refused_before_anything_is_written() {
    let dir = tempdir().unwrap();
    let [[chain, key], [_, other]] = ["a", "b"].map(|it| certificate(dir.path(), it, EC));
    let config =
        |chain: &Path, key: Option<&PathBuf>| secured(dir.path(), chain, key.map(|it| &**it));
    let good = config(&chain, Some(&key));
    for (config, cause) in [
        (
            config(&chain, Some(&other)),
            "b.key: the key does not match the first certificate in",
        ),
        (config(&chain, None), "a.pem: it holds no private key"),
        (config(&key, Some(&key)), "a.key: it holds no certificate"),
        (
            config(&dir.path().join("absent"), None),
            "absent: No such file",
        ),
        (
            StoreConfig {
                listen: None,
                ..good.clone()
            },
            "needs listen",
        ),
        (
            StoreConfig {
                ssl_cert_file: None,
                ..good
            },
            "ssl-key-file needs ssl-cert-file",
        ),
    ] {
        let error = refusal(config);
        assert!(error.contains(cause), "{error}");
    }
    assert!(!dir.path().join("out").exists());
}

#[test]
fn channels_share_an_address_only_with_the_same_certificate() {
    let dir = tempdir().unwrap();
    let [[chain, key], [other, other_key]] = ["a", "b"].map(|it| certificate(dir.path(), it, EC));
    let first = Rig::open(secured(dir.path(), &chain, Some(&key)));
    let beside = |config: StoreConfig| StoreConfig {
        location: dir.path().join("two.mpd").display().to_string(),
        listen: first.origin_address().map(|it| it.to_string()),
        ..config
    };
    for config in [
        StoreConfig::default(),
        secured(dir.path(), &other, Some(&other_key)),
    ] {
        assert!(refusal(beside(config)).contains("another ssl-cert-file"));
    }
    let second = Rig::open(beside(secured(dir.path(), &chain, Some(&key))));
    second.run([put(file("two.mpd", FileKind::Mpd), "two")]);
    drop(first);
    assert_eq!(
        said(curl(&second, &chain, "", "/two.mpd")).unwrap(),
        "two 2 200"
    );
}
