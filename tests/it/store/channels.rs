//! Several channels at one address.

use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use super::*;
use crate::support::browser::Browser;
use crate::support::wait_until;

fn config(folder: &TempDir, name: &str, beside: Option<&Rig>) -> StoreConfig {
    let address = beside.and_then(|it| it.origin_address());
    StoreConfig {
        listen: Some(address.map_or("127.0.0.1:0".into(), |it| it.to_string())),
        ..at(folder.path().join(name).to_str().unwrap())
    }
}

/// `one.mpd` with segment 1 and `two & more.mpd` with segment 2, each in a folder of its own.
fn two_channels() -> ([Rig; 2], [TempDir; 2]) {
    let folders = [tempdir().unwrap(), tempdir().unwrap()];
    let one = Rig::open(config(&folders[0], "one.mpd", None));
    let two = Rig::open(config(&folders[1], "two & more.mpd", Some(&one)));
    for (number, rig) in [(1, &one), (2, &two)] {
        let name = rig.mpd_name();
        rig.run([
            put(file(name, FileKind::Mpd), name),
            put(segment(number), name),
        ]);
    }
    ([one, two], folders)
}

fn body(viewer: &mut Connection, target: &str) -> String {
    viewer.get(target).unwrap();
    viewer.response().unwrap().text()
}

#[test]
fn one_connection_gets_the_files_of_both_and_each_channel_counts_its_own() {
    let ([one, two], _folders) = two_channels();
    let mut viewer = Connection::open(one.origin_address().unwrap()).unwrap();
    let targets = [
        "/v/t-2.m4s",
        "/one.mpd",
        "/v/t-1.m4s",
        "/two%20&%20more.mpd",
        "/v/t-2.m4s",
    ];
    assert_eq!(
        targets.map(|it| body(&mut viewer, it).len()),
        [14, 7, 7, 14, 14]
    );
    let counts = || [&one, &two].map(|it| (it.stats().requests(), it.stats().connections));
    assert_eq!(counts(), [(2, 0), (3, 1)]);
    drop(viewer);
    wait_until("the connection has gone", || counts() == [(2, 0), (3, 0)]);
}

#[test]
fn a_channel_leaves_and_returns_while_the_other_goes_on_and_the_last_frees_the_port() {
    let ([one, two], folders) = two_channels();
    let address = one.origin_address().unwrap();
    one.run([append(3, "growing", false)]);
    two.run([append(4, "first", false)]);
    let [mut cut, mut spared] = ["/v/t-3.m4s", "/v/t-4.m4s"].map(|it| one.viewer(it));
    for viewer in [&mut cut, &mut spared] {
        viewer.head().unwrap();
        viewer.chunk().unwrap();
    }
    one.cancel();
    two.run([append(4, "second", true)]);
    assert_eq!(spared.chunk().unwrap(), b"second");
    assert!(cut.chunk().is_err());
    assert_eq!(two.get("/one.mpd", &[]).status, 404);

    let again = Rig::open(config(&folders[0], "one.mpd", Some(&two)));
    again.run([put(file("one.mpd", FileKind::Mpd), "anew")]);
    drop(one);
    assert_eq!(two.get("/one.mpd", &[]).text(), "anew");
    assert!(refusal(config(&tempdir().unwrap(), "one.mpd", Some(&two))).contains("/one.mpd"));
    drop((again, two));
    std::net::TcpListener::bind(address).unwrap();
}

#[test]
fn a_file_with_the_name_of_another_channels_is_refused_before_it_is_written() {
    let ([one, two], folders) = two_channels();
    let description = |text| put(file("v/description.mp4", FileKind::Description), text);
    one.run([description("first")]);
    let error = two
        .apply(vec![description("second")])
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("/v/description.mp4 is in use there by the channel one.mpd"),
        "{error}"
    );
    assert!(!folders[1].path().join("v/description.mp4").exists());
    assert_eq!(two.get("/v/description.mp4", &[]).text(), "first");
}

#[test]
fn the_status_routes_choose_a_channel_and_leave_out_one_without_a_page() {
    let ([one, two], folders) = two_channels();
    let _hidden = Rig::open(StoreConfig {
        status_page: false,
        ..config(&folders[0], "hidden.mpd", Some(&one))
    });
    let figures = |query: &str| {
        let body = one.get(&format!("/stats.json{query}"), &[]).body;
        serde_json::from_slice::<Value>(&body).unwrap()
    };
    assert_eq!(
        figures("")["channels"],
        json!(["one.mpd", "two & more.mpd"])
    );
    assert_eq!(figures("")["mpd"], "one.mpd");
    let second = "?channel=two+%26+more.mpd";
    assert_eq!(figures(second)["mpd"], "two%20%26%20more.mpd");
    assert_eq!(one.get("/health", &[]).text().lines().count(), 2);
    assert_eq!(
        one.get(&format!("/health{second}"), &[]).text(),
        "two & more.mpd: it has no segment yet\n"
    );
    assert!(!one.get("/metrics", &[]).text().contains("hidden"));
    assert_eq!(one.get("/health?channel=hidden.mpd", &[]).status, 404);

    two.set_status(json!({"title": "The second"}), Default::default());
    let shown = Browser::launch().inspect(
        &one.url(&format!("/{second}")),
        "document.title == 'The second'",
        "[channels.hidden, channels.options.length, channels.value]",
        None,
    );
    assert_eq!(shown, json!([false, 2, "two & more.mpd"]));
}

#[test]
fn an_mpd_with_the_name_of_a_route_is_served() {
    let folder = tempdir().unwrap();
    let rig = Rig::open(config(&folder, "health", None));
    rig.run([put(file("health", FileKind::Mpd), "the MPD")]);
    assert_eq!(rig.get("/health", &[]).text(), "the MPD");
}
