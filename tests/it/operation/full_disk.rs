//! A disk that fills up, played by a tiny tmpfs in a mount namespace of its own.

use std::process::Command;

use super::assert_intact;
use crate::support::media::{clip, into_sink};
use crate::support::process::{Process, with_plugin};
use crate::support::{files_in, skipped};

#[test]
fn a_full_disk_is_a_clear_error_that_leaves_the_stream_valid() {
    let (disk, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let mount = format!("mount -t tmpfs -o size=96k tmpfs {}", disk.path().display());
    let probe = Command::new("unshare")
        .args(["-rm", "sh", "-c", &mount])
        .output();
    if !probe.is_ok_and(|probe| probe.status.success()) {
        return skipped("it needs a mount namespace");
    }

    let properties = format!(
        "location={}/live.mpd segment-duration=500000000",
        disk.path().display()
    );
    let script = format!(
        "{mount} && ! LC_ALL=C gst-launch-1.0 -q {} && cp -r {}/. {}",
        into_sink(&clip(10), &properties),
        disk.path().display(),
        copy.path().display()
    );
    let mut process = Process::spawn(with_plugin("unshare").args(["-rm", "sh", "-c", &script]));
    assert!(process.wait().success(), "{}", process.stderr());

    let error = process.stderr();
    assert!(
        error.contains(&format!("cannot write {}/", disk.path().display())),
        "{error}"
    );
    assert!(error.contains("the disk or the quota is full"), "{error}");
    assert!(assert_intact(copy.path()) >= 4);
    assert!(
        files_in(copy.path())
            .iter()
            .all(|name| !name.contains(".tmp"))
    );
}
