//! Reads the `location` property, and keeps file names inside the folder that it names.

use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;
use url::Url;

use super::StoreError;

#[derive(Debug, PartialEq, Eq)]
pub struct Location {
    pub base: Base,
    pub mpd_name: String,
}

/// The MPD's folder.
#[derive(Debug, PartialEq, Eq)]
pub enum Base {
    Folder(PathBuf),
    /// The MPD's own URL, with any credentials and query.
    Http(Url),
    /// The prefix is empty or ends in `/`.
    S3 {
        bucket: String,
        prefix: String,
    },
}

impl Location {
    pub fn parse(text: &str) -> Result<Self, StoreError> {
        let location = match text.trim().split_once("://") {
            Some((scheme, rest)) if is_scheme(scheme) => {
                match scheme.to_ascii_lowercase().as_str() {
                    "http" | "https" => Self::http(text),
                    "s3" => Self::s3(rest),
                    "file" => Self::file_url(text),
                    _ => Err(format!(
                        "the scheme {scheme} is not http, https, s3 or file"
                    )),
                }
            }
            _ => Self::path(Path::new(text)),
        };
        // The text itself is left out, because it may hold a password.
        location
            .and_then(Self::with_checked_name)
            .map_err(|cause| StoreError::Settings(format!("cannot use the location: {cause}")))
    }

    fn with_checked_name(self) -> Result<Self, String> {
        match self.mpd_name.as_str() {
            "" | "." | ".." => {
                Err("it names a folder; add the MPD's name, such as live.mpd".into())
            }
            name if !is_plain_name(name) => Err(format!("{name:?} cannot be a file's name")),
            _ => Ok(self),
        }
    }

    fn path(path: &Path) -> Result<Self, String> {
        // `Path` reads `out/` and `out/.` as `out`, which is not what they say.
        let text = path.to_string_lossy();
        let name = text.rsplit(std::path::is_separator).next();
        // The application may change its working directory while we run.
        let folder = match path.parent() {
            Some(parent) if !parent.as_os_str().is_empty() => std::path::absolute(parent),
            _ => std::env::current_dir(),
        };
        Ok(Self {
            base: Base::Folder(folder.map_err(|error| error.to_string())?),
            mpd_name: name.filter(|_| !path.is_dir()).unwrap_or_default().into(),
        })
    }

    fn file_url(text: &str) -> Result<Self, String> {
        let url = Url::parse(text).map_err(|error| error.to_string())?;
        let path = url.to_file_path();
        Self::path(&path.map_err(|()| "a file URL starts with file:///")?)
    }

    fn http(text: &str) -> Result<Self, String> {
        let mut url = Url::parse(text).map_err(|error| error.to_string())?;
        url.set_fragment(None);
        let name = url.path().rsplit('/').next().unwrap_or_default();
        let name = percent_decode_str(name).decode_utf8();
        Ok(Self {
            mpd_name: name.map_err(|_| "its file name is not UTF-8")?.into(),
            base: Base::Http(url),
        })
    }

    /// As in the AWS tools, the key is taken as written, without percent-decoding.
    fn s3(rest: &str) -> Result<Self, String> {
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
        if !bucket.starts_with(|c: char| c.is_ascii_alphanumeric()) || !bucket.chars().all(allowed)
        {
            return Err("s3:// must be followed by a bucket's name".into());
        }
        let (prefix, name) = key.split_at(key.rfind('/').map_or(0, |slash| slash + 1));
        if !prefix.split_terminator('/').all(is_plain_name) {
            return Err(format!("the key {key:?} has an empty or relative part"));
        }
        Ok(Self {
            base: Base::S3 {
                bucket: bucket.into(),
                prefix: prefix.into(),
            },
            mpd_name: name.into(),
        })
    }
}

fn is_scheme(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || matches!(c, '+' | '-' | '.'))
}

fn is_plain_name(name: &str) -> bool {
    let special = |c: char| c.is_control() || c == '/' || c == '\\' || (cfg!(windows) && c == ':');
    !matches!(name, "" | "." | "..") && !name.contains(special)
}

/// Paths come from Representation ids, and on resuming from a stored file.
pub fn check_path(path: &str) -> Result<(), StoreError> {
    if path.split('/').all(is_plain_name) {
        Ok(())
    } else {
        Err(StoreError::UnsafePath(path.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_location_gives_the_folder_and_the_name() {
        let here = std::env::current_dir().unwrap();
        let s3 = |prefix: &str| Base::S3 {
            bucket: "tv".into(),
            prefix: prefix.into(),
        };
        let http = "https://u:p@host/a/b%20c.mpd?token=1";
        for (text, base, name) in [
            ("live.mpd", Base::Folder(here.clone()), "live.mpd"),
            ("a b/ü&.mpd", Base::Folder(here.join("a b")), "ü&.mpd"),
            ("file:///a%20b/x.mpd", Base::Folder("/a b".into()), "x.mpd"),
            (http, Base::Http(http.parse().unwrap()), "b c.mpd"),
            ("s3://tv/x.mpd", s3(""), "x.mpd"),
            ("S3://tv/a/b%20/x.mpd", s3("a/b%20/"), "x.mpd"),
        ] {
            let mpd_name = name.into();
            assert_eq!(Location::parse(text), Ok(Location { base, mpd_name }));
        }
    }

    #[test]
    fn a_useless_location_is_refused_without_showing_its_password() {
        for (text, cause) in [
            ("", "names a folder"),
            ("out/", "names a folder"),
            ("out/.", "names a folder"),
            ("src", "names a folder"),
            ("http://u:secret@host/", "names a folder"),
            ("http://u:secret@host:port/x.mpd", "invalid port"),
            ("http://host/a%2Fb.mpd", "cannot be a file's name"),
            ("ftp://u:secret@host/x.mpd", "scheme ftp"),
            ("s3://u:secret@tv/x.mpd", "bucket"),
            ("s3://tv", "names a folder"),
            ("s3://tv/../x.mpd", "relative part"),
        ] {
            let error = Location::parse(text).unwrap_err().to_string();
            assert!(
                error.contains(cause) && !error.contains("secret"),
                "{text}: {error}"
            );
        }
    }

    #[test]
    fn only_paths_that_stay_in_the_folder_pass() {
        for path in ["a", "a b/ü..$&.m4s", ".state"] {
            assert_eq!(check_path(path), Ok(()));
        }
        for path in [
            "",
            "/a",
            "../a",
            "a/../../b",
            "a//b",
            "a/",
            "..\\a",
            "a\0",
            "./a",
        ] {
            assert!(check_path(path).is_err(), "{path:?}");
        }
    }
}
