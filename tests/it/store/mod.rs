//! The store on its own, fed with hand-made outputs.

mod channels;
mod folder;
mod origin;
mod origin_hls;
mod origin_live;
mod origin_tls;
mod put;
#[cfg(feature = "s3")]
mod s3;
mod status_page;

use std::ops::Deref;
use std::path::Path;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use gstlivedash::media::MediaKind;
use gstlivedash::package::{File, FileKind, Output};
use gstlivedash::time::{Nanos, WallTime};
use gstlivedash::transport::store::{Notice, Store, StoreConfig};

use crate::support::http::{self, Connection, Response};

const START: WallTime = WallTime::from_unix(Nanos::from_secs(1_700_000_000));
const START_DATE: &str = "Tue, 14 Nov 2023 22:13:20 GMT";

/// A store, and the notices that it has given.
struct Rig {
    store: Store,
    notices: Arc<Mutex<Vec<Notice>>>,
}

impl Rig {
    fn open(config: StoreConfig) -> Self {
        let notices = Arc::<Mutex<Vec<_>>>::default();
        let kept = notices.clone();
        let store = Store::open(config, move |notice| kept.lock().unwrap().push(notice));
        Self {
            store: store.unwrap(),
            notices,
        }
    }

    #[track_caller]
    fn run(&self, outputs: impl IntoIterator<Item = Output>) {
        self.apply(outputs.into_iter().collect()).unwrap();
    }

    fn notices(&self) -> Vec<Notice> {
        self.notices.lock().unwrap().clone()
    }

    fn warnings_with(&self, text: &str) -> usize {
        let matches = |notice: &&Notice| matches!(notice, Notice::Warning(w) if w.contains(text));
        self.notices().iter().filter(matches).count()
    }

    fn url(&self, target: &str) -> String {
        format!("http://{}{target}", self.origin_address().unwrap())
    }

    fn get(&self, target: &str, headers: &[(&str, &str)]) -> Response {
        http::send("GET", &self.url(target), headers, b"")
    }

    /// A viewer who has asked for `target`, and has read nothing yet.
    fn viewer(&self, target: &str) -> Connection {
        let mut connection = Connection::open(self.origin_address().unwrap()).unwrap();
        connection.get(target).unwrap();
        connection
    }
}

impl Deref for Rig {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

fn at(location: impl Into<String>) -> StoreConfig {
    StoreConfig {
        location: location.into(),
        ..StoreConfig::default()
    }
}

fn in_folder(folder: &Path) -> StoreConfig {
    at(folder.join("live.mpd").to_str().unwrap())
}

fn listening(config: StoreConfig) -> StoreConfig {
    StoreConfig {
        listen: Some("127.0.0.1:0".into()),
        ..config
    }
}

#[track_caller]
fn refusal(config: StoreConfig) -> String {
    Store::open(config, drop)
        .err()
        .expect("it was accepted")
        .to_string()
}

fn file(path: &str, kind: FileKind) -> File {
    let path = path.into();
    File { path, kind }
}

fn segment(number: u64) -> File {
    file(
        &format!("v/t-{number}.m4s"),
        FileKind::Segment(MediaKind::Video),
    )
}

/// In three pieces, one of them empty.
fn put(file: File, body: impl AsRef<[u8]>) -> Output {
    let mut head = Bytes::copy_from_slice(body.as_ref());
    let tail = head.split_off(head.len() / 2);
    Output::Put {
        file,
        body: vec![head, Bytes::new(), tail],
        modified: None,
    }
}

fn mpd(text: &str, modified: WallTime) -> Output {
    Output::Put {
        file: file("live.mpd", FileKind::Mpd),
        body: vec![text.to_owned().into()],
        modified: Some(modified),
    }
}

fn append(number: u64, chunk: impl AsRef<[u8]>, last: bool) -> Output {
    Output::Append {
        file: segment(number),
        body: vec![Bytes::copy_from_slice(chunk.as_ref())],
        last,
    }
}

fn delete(number: u64) -> Output {
    Output::Delete(segment(number).path)
}

fn noise(seed: u64, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}
