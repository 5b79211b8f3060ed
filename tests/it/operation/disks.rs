//! Disks that fill up, lose power, or report a loss only when a file is closed.

use std::process::Command;

use super::assert_intact;
use crate::support::media::{clip, into_sink};
use crate::support::process::{Process, gst_launch, output, with_plugin};
use crate::support::{files_in, skipped};

/// A tiny tmpfs in a mount namespace of its own plays the disk.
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

/// Says on standard output which of the sink's files are synced and renamed. Closing the one that is
/// named in `LOSE` fails, as on NFS.
const WATCHER: &str = r#"
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
static __thread char path[4096];
static char *path_of(int fd) {
    char link[64];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    memset(path, 0, sizeof path);
    return readlink(link, path, sizeof path - 1) < 0 ? "" : path;
}
int fdatasync(int fd) { return dprintf(1, "sync %s\n", path_of(fd)) < 0; }
int rename(const char *from, const char *to) {
    dprintf(1, "rename %s %s\n", from, to);
    return ((int (*)(const char *, const char *)) dlsym(RTLD_NEXT, "rename"))(from, to);
}
int close(int fd) {
    int is_lost = getenv("LOSE") && strstr(path_of(fd), getenv("LOSE"));
    int result = ((int (*)(int)) dlsym(RTLD_NEXT, "close"))(fd);
    if (!is_lost) return result;
    errno = EDQUOT;
    return -1;
}
"#;

#[test]
fn the_state_is_on_the_disk_before_it_has_its_name_and_a_loss_at_close_is_an_error() {
    let (folder, tools) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let (source, library) = (tools.path().join("watch.c"), tools.path().join("watch.so"));
    std::fs::write(&source, WATCHER).unwrap();
    output(
        Command::new("cc")
            .args(["-shared", "-fPIC", "-o"])
            .args([&library, &source]),
    );
    let properties = format!(
        "location={}/live.mpd segment-duration=1000000000",
        folder.path().display()
    );
    let mut command = gst_launch(&into_sink(&clip(10), &properties));
    command.env("LD_PRELOAD", &library).env("LOSE", "mpd.tmp12");
    let mut process = Process::spawn(&mut command);
    assert!(!process.wait().success());
    let (calls, error) = (process.stdout(), process.stderr());
    assert!(error.contains("the disk or the quota is full"), "{error}");
    assert!(
        !calls.contains("mpd.tmp12 ") && assert_intact(folder.path()) >= 4,
        "{calls}"
    );
    let states = Vec::from_iter(calls.lines().filter(|it| it.ends_with(".state")));
    assert!(states.len() >= 2, "{calls}");
    for line in states {
        let temporary = line.split(' ').nth(1).unwrap();
        assert!(
            calls.contains(&format!("sync {temporary}\n{line}")),
            "{calls}"
        );
    }
}
