//! Common Encryption in both elements, checked against Shaka Packager, `qtdemux` and browsers.

mod codecs;
mod cpix;
mod decryptor;
mod live;
mod source;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gstlivedash::media::Sample;
use gstlivedash::mp4::{Item, SegmentReader};
use tempfile::TempDir;

use crate::support::files_in;
use crate::support::keys::TestKey;
use crate::support::media::shaka_packager;
use crate::support::pipeline::{Recording, Run, record};
use crate::support::process::output;

const KEY: TestKey = TestKey::new(1);
const SCHEMES: [&str; 2] = ["cenc", "cbcs"];

/// A folder with one track's MPD, its init segment and its segments.
struct Packaged(TempDir);

impl Packaged {
    /// `front` is a pipeline that ends in one stream, which is for a `pad` of this kind.
    #[track_caller]
    fn by_sink(front: &str, pad: &str, properties: &str) -> Self {
        let out = Self(tempfile::tempdir().unwrap());
        let run = Run::to_end(&format!(
            "{front} ! sink.{pad}_0 livedashsink name=sink dynamic=false \
             segment-duration=1000000000 location={} {properties}",
            out.mpd().display()
        ));
        let warnings = run.warnings();
        assert!(!warnings.concat().contains("left out"), "{warnings:?}");
        out
    }

    #[track_caller]
    fn by_shaka_packager(input: &Path, scheme: &str, options: &str) -> Self {
        let out = Self(tempfile::tempdir().unwrap());
        let arguments = format!(
            "in={},stream=0,init_segment=init.mp4,segment_template=s-$Number$.m4s \
             --segment_duration 1 --generate_static_live_mpd --mpd_output live.mpd \
             --protection_scheme {scheme} --enable_raw_key_encryption {} {options}",
            input.display(),
            shaka_keys()
        );
        output(
            shaka_packager()
                .args(arguments.split_whitespace())
                .current_dir(&out.0),
        );
        out
    }

    fn mpd(&self) -> PathBuf {
        self.0.path().join("live.mpd")
    }

    /// The init segment, and then the segments in order.
    fn media_files(&self) -> Vec<PathBuf> {
        let mut names = files_in(self.0.path());
        names.retain(|it| it.ends_with(".mp4") || it.ends_with(".m4s"));
        names.sort_by_key(|it| (it.ends_with(".m4s"), it.len()));
        Vec::from_iter(names.iter().map(|it| self.0.path().join(it)))
    }

    fn bytes(&self) -> Vec<u8> {
        (self
            .media_files()
            .iter()
            .flat_map(|it| fs::read(it).unwrap()))
        .collect()
    }

    /// All of it as one file.
    fn joined(&self) -> PathBuf {
        let path = self.0.path().join("joined.mov");
        fs::write(&path, self.bytes()).unwrap();
        path
    }

    fn source(&self, properties: &str) -> String {
        format!("livedashsrc location={} {properties}", self.mpd().display())
    }
}

fn shaka_keys() -> String {
    format!("--keys key_id={}:key={}", KEY.kid.simple(), KEY.hex())
}

/// Those of a file that begins with its init segment.
fn samples(file: Vec<u8>) -> Vec<Sample> {
    let (mut reader, mut samples) = (SegmentReader::new(Arc::default(), 0), Vec::new());
    reader.push(file.into());
    reader.close();
    while let Some(item) = reader.next_item().unwrap() {
        if let Item::Fragment(fragment) = item {
            samples.extend(fragment.runs.into_iter().flat_map(|it| it.samples));
        }
    }
    samples
}

fn payloads(file: Vec<u8>) -> Vec<Vec<u8>> {
    Vec::from_iter(samples(file).iter().map(|it| it.data.to_vec()))
}
