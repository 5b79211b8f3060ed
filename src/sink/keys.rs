//! The keys to encrypt with, from the properties or from a CPIX file.

use std::path::Path;
use std::sync::Arc;

use super::enums::Encryption;
use super::failure::Failure;
use super::settings::Settings;
use super::watched_file;
use crate::cenc::ContentKey;
use crate::cenc::cpix::{self, Cpix};
use crate::media::Scheme;
use crate::package::{KeySource, Keys};
use crate::shell::properties::{Secret, given};

/// A track has one key, so the sink's `keys` take no list.
pub fn single(keys: &Secret) -> Result<Option<ContentKey>, String> {
    let mut all = keys.keys()?;
    match all.len() {
        0 | 1 => Ok(all.pop()),
        count => Err(format!(
            "keys has {count} pairs, but takes one; give each pad its own, or use cpix-location"
        )),
    }
}

pub fn parse_cpix(bytes: &[u8]) -> Result<KeySource, String> {
    let cpix = Cpix::parse(bytes).map_err(|error| error.to_string())?;
    Ok(KeySource::Cpix(Arc::new(cpix)))
}

fn read_cpix(path: &str) -> Result<KeySource, String> {
    let bytes = watched_file::read(Path::new(path), cpix::MAX_BYTES);
    let source = bytes
        .map_err(|it| it.to_string())
        .and_then(|it| parse_cpix(&it));
    source.map_err(|cause| format!("cpix-location {path}: {cause}"))
}

pub fn from_settings(settings: &Settings) -> Result<Option<Keys>, Failure> {
    let refuse = |text: &str| Err(Failure::Settings(text.to_owned()));
    let key = single(&settings.keys).map_err(Failure::Settings)?;
    let (path, license_url) = (given(&settings.cpix_location), given(&settings.license_url));
    let scheme = match settings.encryption {
        Encryption::Cenc => Scheme::Cenc,
        Encryption::Cbcs => Scheme::Cbcs,
        Encryption::None if key.is_none() && path.is_none() && license_url.is_none() => {
            return Ok(None);
        }
        Encryption::None => {
            return refuse(
                "keys, cpix-location and license-url need encryption=cenc or cbcs; without that \
                 the stream would be published in the clear",
            );
        }
    };
    let is_http = |it: url::Url| matches!(it.scheme(), "http" | "https");
    if (license_url.as_ref()).is_some_and(|it| !it.parse().is_ok_and(is_http)) {
        return refuse("license-url is not an http or https URL");
    }
    let source = match (key, path) {
        (Some(_), Some(_)) => return refuse("set either keys or cpix-location on the element"),
        (None, Some(path)) => Some(read_cpix(&path).map_err(Failure::Settings)?),
        (key, None) => key.map(KeySource::One),
    };
    let no_seed =
        |error| Failure::Settings(format!("there is no random number for the IVs: {error}"));
    Ok(Some(Keys {
        scheme,
        source,
        license_url,
        iv_seed: getrandom::u64().map_err(no_seed)?,
    }))
}
