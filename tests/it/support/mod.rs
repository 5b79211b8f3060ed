//! What the integration tests share.

// Which helpers are used depends on the Cargo features.
#![allow(dead_code)]

pub mod browser;
pub mod http;
pub mod keys;
pub mod media;
pub mod nginx;
pub mod pipeline;
pub mod process;
pub mod proxy;
pub mod published;
pub mod s3;
pub mod schema;
pub mod splices;
pub mod studio;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{LazyLock, Once};
use std::time::{Duration, Instant};

/// How long any one condition may take. It only bounds a failure, so it is generous.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Initialises GStreamer and registers the elements.
pub fn init() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        gst::init().unwrap();
        gstlivedash::plugin_register_static().unwrap();
    });
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut poll: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = poll() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// A loopback port that no other test gets. It lies below the range that the system hands out.
pub fn free_port() -> u16 {
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| fastrand::u32(..20_000).into());
    wait_for("a free port", || {
        let port = 10_000 + (NEXT.fetch_add(1, Ordering::Relaxed) % 20_000) as u16;
        // Binding would be a surer test, but a child forked at that moment would keep the port.
        std::net::TcpStream::connect(("127.0.0.1", port))
            .is_err()
            .then_some(port)
    })
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// A path inside other people's test data. Without that data it says so, and gives `None`.
pub fn corpus(path: &str) -> Option<PathBuf> {
    let root = std::env::var_os("LIVEDASH_CORPUS").unwrap_or_else(|| "../shared/data".into());
    let Ok(root) = repository().join(root).canonicalize() else {
        skipped(match path.starts_with("schema/") {
            true => {
                "without LIVEDASH_CORPUS, XML is checked to be well-formed but not against its schema"
            }
            false => "without LIVEDASH_CORPUS, other people's MPDs and streams are not tried",
        });
        return None;
    };
    Some(root.join(path))
}

/// Tells `scripts/test`, which sums these up at its end. Without that script, it writes past the
/// test harness, which would hide the output of a test that passes.
pub fn skipped(reason: &str) {
    let thread = std::thread::current();
    let line = format!("{reason}\t{}\n", thread.name().unwrap_or("a test"));
    match std::env::var_os("LIVEDASH_SKIPPED") {
        Some(list) => std::fs::File::options()
            .append(true)
            .open(list)
            .unwrap()
            .write_all(line.as_bytes()),
        None => write!(std::io::stderr(), "skipped: {line}"),
    }
    .unwrap();
}

/// Something that `scripts/setup` installs.
pub fn tool(path: &str) -> PathBuf {
    let path = repository().join(".tools").join(path);
    assert!(
        path.exists(),
        "{} is missing: run scripts/setup test",
        path.display()
    );
    path
}

/// The files below `root`, sorted, as relative paths. Hidden ones are included.
pub fn files_in(root: &Path) -> Vec<String> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(root).into_iter().flatten().flatten() {
        let name = entry.file_name().into_string().unwrap();
        if entry.file_type().unwrap().is_dir() {
            files.extend(
                files_in(&entry.path())
                    .iter()
                    .map(|file| format!("{name}/{file}")),
            );
        } else {
            files.push(name);
        }
    }
    files.sort();
    files
}

/// The seeds of a randomised test: the first `count`, or those in `LIVEDASH_SEEDS`, such as `0..500`.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("LIVEDASH_SEEDS") else {
        return 0..count;
    };
    let (first, end) = range.split_once("..").unwrap();
    first.parse().unwrap()..end.parse().unwrap()
}
