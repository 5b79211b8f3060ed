use super::imports::{circles, imports};
use crate::support::{files_in, repository};

/// Each module's height. It may use only lower ones.
const LAYERS: [&[&str]; 8] = [
    &["time", "log", "gzip"],
    &["xml", "media"],
    &["mp4", "mpd", "hls", "cenc", "announce"],
    &["package", "play"],
    &["caps", "transport"],
    &["shell"],
    &["api"],
    &["sink", "source"],
];
const PURE_LAYERS: usize = 4;
const IMPURE: [&str; 9] = [
    "gst::",
    "glib::",
    "tokio",
    "std::thread",
    "std::fs",
    "UdpSocket",
    "TcpStream",
    "SystemTime::now",
    "Instant::now",
];

fn height(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

#[test]
fn imports_run_one_way_and_the_core_is_pure() {
    let source = repository().join("src");
    for path in files_in(&source)
        .into_iter()
        .filter(|path| path.ends_with(".rs"))
    {
        let Some((module, _)) = path.split_once('/').filter(|(module, _)| *module != "bin") else {
            continue;
        };
        let own = height(module).expect(module);
        let code = std::fs::read_to_string(source.join(&path)).unwrap();
        for rest in code.split("crate::").skip(1) {
            // `crate::{a, b}` names several modules.
            let list = rest
                .strip_prefix('{')
                .and_then(|list| list.split(';').next());
            let words = list.unwrap_or(rest).split(|c: char| !c.is_alphanumeric());
            for used in words
                .take(list.map_or(1, str::len))
                .filter(|&used| used != module)
            {
                assert!(
                    height(used).is_none_or(|other| other < own),
                    "{path} uses {used}"
                );
            }
        }
        for word in IMPURE.into_iter().filter(|_| own < PURE_LAYERS) {
            assert!(!code.contains(word), "{path} uses {word}");
        }
    }
}

#[test]
fn no_files_import_one_another_in_a_circle() {
    let source = repository().join("src");
    let is_library = |path: &String| {
        path.ends_with(".rs") && !path.starts_with("bin/") && !path.contains("tests")
    };
    let read = |path: String| {
        (
            path.clone(),
            std::fs::read_to_string(source.join(path)).unwrap(),
        )
    };
    let mut files = Vec::from_iter(files_in(&source).into_iter().filter(is_library).map(read));
    assert_eq!(circles(&imports(&files)), [].into());

    // A use through a re-export is seen for what it is.
    let (_, batch) = files
        .iter_mut()
        .find(|it| it.0 == "package/batch.rs")
        .unwrap();
    *batch += "use crate::package::{Demand, Packager as Whole};\nfn f(_: Whole) {}\n";
    let found = imports(&files);
    assert!(
        circles(&found)
            .iter()
            .flatten()
            .any(|it| *it == "package/packager.rs")
    );
}
