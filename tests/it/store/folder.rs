//! Output to a folder.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use gstlivedash::transport::store::StoreError;
use tempfile::tempdir;

use super::*;
use crate::support::files_in;

#[test]
fn files_arrive_whole_in_a_new_folder_with_their_dates() {
    let dir = tempdir().unwrap();
    let root = dir.path().join("new/ü &");
    let rig = Rig::open(in_folder(&root));
    assert_eq!((rig.mpd_name(), rig.is_remote()), ("live.mpd", false));
    assert_eq!(rig.read("live.mpd"), Ok(None));

    // More pieces than one system call takes.
    let body = noise(1, 5000);
    let pieces = Output::Put {
        file: segment(1),
        body: body.chunks(1).map(Bytes::copy_from_slice).collect(),
        modified: None,
    };
    rig.run([pieces, append(2, "ab", false), mpd("one", START)]);
    assert!(!root.join("v/t-2.m4s").exists());
    rig.run([
        append(2, "cd", true),
        append(3, "given up", false),
        delete(3),
    ]);

    assert_eq!(rig.read("v/t-1.m4s"), Ok(Some(body.into())));
    assert_eq!(rig.read("v/t-2.m4s"), Ok(Some("abcd".into())));
    let modified = fs::metadata(root.join("live.mpd")).unwrap().modified();
    assert_eq!(modified.unwrap(), START.to_system());
    assert_eq!(
        (rig.stats().files_stored, rig.stats().bytes_stored),
        (3, 5007)
    );

    rig.run([append(4, "unfinished", false)]);
    rig.cancel();
    assert_eq!(files_in(&root), ["live.mpd", "v/t-1.m4s", "v/t-2.m4s"]);
    assert_eq!(rig.apply(vec![delete(1)]), Err(StoreError::Cancelled));
}

#[test]
fn a_reader_never_meets_part_of_a_file() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(in_folder(dir.path()));
    let version = |n: u64| {
        [
            put(segment(n), [7; 20_000]),
            mpd(&format!("{n:20000}"), START),
        ]
    };
    rig.run(version(0));
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (1..300).for_each(|n| rig.run(version(n)));
            done.store(true, Ordering::SeqCst);
        });
        while !done.load(Ordering::SeqCst) {
            let text = fs::read_to_string(dir.path().join("live.mpd")).unwrap();
            assert_eq!(text.len(), 20_000);
            let named = dir.path().join(segment(text.trim().parse().unwrap()).path);
            assert_eq!(fs::metadata(named).unwrap().len(), 20_000);
        }
    });
}

#[test]
fn a_second_sink_on_one_location_is_refused_until_the_first_stops() {
    let dir = tempdir().unwrap();
    let first = Rig::open(in_folder(dir.path()));
    let other_spelling = dir.path().join(".");
    assert!(refusal(in_folder(&other_spelling)).contains("live.mpd is in use by another"));
    Rig::open(at(dir.path().join("other.mpd").to_str().unwrap()));
    first.cancel();
    Rig::open(in_folder(dir.path()));
}

#[test]
fn only_our_own_leftovers_from_a_crash_are_removed() {
    let dir = tempdir().unwrap();
    let kept = [".live.mpd.tmp.txt", ".other.mpd.tmp1", "notes.tmp"];
    for name in kept
        .iter()
        .chain(&[".live.mpd.tmp1", ".live.mpd.tmp77", ".live.mpd.lock"])
    {
        fs::write(dir.path().join(name), "x").unwrap();
    }
    Rig::open(in_folder(dir.path()));
    assert_eq!(files_in(dir.path()), kept);
}

#[test]
fn a_folder_that_cannot_be_made_is_named_with_the_cause() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("file"), "").unwrap();
    for folder in [dir.path().join("file"), dir.path().join("file/below")] {
        let error = refusal(in_folder(&folder)).to_lowercase();
        let expected = format!("cannot write {}: not a directory", folder.display());
        assert!(error.starts_with(&expected.to_lowercase()), "{error}");
    }
}

#[test]
fn no_path_reaches_outside_the_folder() {
    let dir = tempdir().unwrap();
    let precious = dir.path().join("precious");
    fs::write(&precious, "mine").unwrap();
    let rig = Rig::open(in_folder(&dir.path().join("out")));
    for path in [
        "../precious",
        "v/../../precious",
        precious.to_str().unwrap(),
    ] {
        let outside = file(path, FileKind::Init(MediaKind::Video));
        let refused = StoreError::UnsafePath(path.into());
        for output in [
            put(outside.clone(), "x"),
            Output::Adopt(outside),
            Output::Delete(path.into()),
        ] {
            assert_eq!(rig.apply(vec![output]), Err(refused.clone()));
        }
        assert_eq!(rig.read(path), Err(refused));
    }
    assert_eq!(fs::read(precious).unwrap(), b"mine");
}

#[test]
fn a_failed_delete_is_reported_once_and_tried_again() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(in_folder(dir.path()));
    let stuck = dir.path().join(segment(100).path);
    for number in 5..505 {
        // Permissions would not stop root. A folder in the file's place stops everybody.
        if number == 105 {
            fs::remove_file(&stuck).unwrap();
            fs::create_dir(&stuck).unwrap();
        }
        if number == 110 {
            fs::remove_dir(&stuck).unwrap();
            fs::write(&stuck, "back").unwrap();
        }
        rig.run([put(segment(number), "media"), delete(number - 5)]);
        assert!(fs::read_dir(dir.path().join("v")).unwrap().count() <= 6);
    }
    let left: Vec<_> = (500..505).map(|n| format!("t-{n}.m4s")).collect();
    assert_eq!(files_in(&dir.path().join("v")), left);
    assert_eq!(
        (rig.stats().failed_deletes, rig.stats().files_deleted),
        (5, 495)
    );
    assert_eq!(
        (rig.notices().len(), rig.warnings_with("t-100.m4s")),
        (1, 1)
    );

    rig.run((500..505).map(delete));
    assert!(!dir.path().join("v").exists());
}

#[test]
fn after_a_failed_write_the_mpd_stays_as_it_was() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(listening(in_folder(dir.path())));
    rig.run([mpd("old", START)]);
    fs::write(dir.path().join("v"), "in the way").unwrap();
    let error = rig
        .apply(vec![put(segment(1), "media"), mpd("new", START)])
        .unwrap_err();
    assert!(
        error.to_string().contains("v/t-1.m4s: Not a directory"),
        "{error}"
    );
    assert_eq!(rig.apply(vec![mpd("newer", START)]), Err(error));
    assert_eq!(rig.read("live.mpd"), Ok(Some("old".into())));
    assert_eq!(rig.get("/live.mpd", &[]).text(), "old");
    assert_eq!(files_in(dir.path()), [".live.mpd.lock", "live.mpd", "v"]);
}

#[test]
fn two_sinks_in_one_folder_never_write_the_same_file() {
    let dir = tempdir().unwrap();
    let server = crate::support::http::Server::start(|_| crate::support::http::Reply::status(201));
    for (folder, is_remote) in [
        (format!("{}/", dir.path().display()), false),
        (server.url(""), true),
    ] {
        for (path, kind) in [
            ("usd.xml", FileKind::Usd),
            ("session.sdp", FileKind::Sdp),
            ("service.multipart", FileKind::Announcement),
            ("v/description.mp4", FileKind::Description),
        ] {
            let [first, second] =
                ["a.mpd", "b.mpd"].map(|name| Rig::open(at(folder.clone() + name)));
            first.run([put(file(path, kind), "first")]);
            let refusal = second.apply(vec![put(file(path, kind), "second")]);
            assert_eq!(refusal, Err(StoreError::Busy(folder.clone() + path)));
            first.flush().unwrap();
            let uploads = server.log().into_iter().filter(|it| it.path[1..] == *path);
            let versions = match is_remote {
                true => Vec::from_iter(uploads.map(|it| it.body)),
                false => vec![fs::read(dir.path().join(path)).unwrap()],
            };
            assert_eq!(versions, [b"first"]);
        }
    }
}
