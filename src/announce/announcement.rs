//! A service announcement as a receiver gets it: a bundle, or a USD on its own.

use url::Url;

use super::Session;
use super::bundle::{self, Bundle};
use super::usd::{Service, Usd};
use crate::xml::{self, Error, Warnings};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Announcement {
    /// The services of every USD in the bundle.
    pub usd: Usd,
    /// The USD's version. Zero if no envelope states it.
    pub version: u32,
    /// Empty for a USD on its own.
    pub bundle: Bundle,
}

fn is_usd(bytes: &[u8]) -> bool {
    xml::root_name(bytes).as_deref() == Some("bundleDescription")
}

impl Announcement {
    /// Whether the bytes look like a bundle or a USD, compressed or not.
    pub fn is_announcement(bytes: &[u8]) -> bool {
        bundle::unpack(bytes).is_ok_and(|plain| is_usd(&plain) || Bundle::is_bundle(&plain))
    }

    pub fn parse(bytes: &[u8], warnings: &mut Warnings) -> Result<Self, Error> {
        let plain = bundle::unpack(bytes)?;
        if !Bundle::is_bundle(&plain) {
            return Ok(Self {
                usd: Usd::parse(&plain, warnings)?,
                version: 0,
                bundle: Bundle::default(),
            });
        }
        let bundle = Bundle::parse(&plain, warnings)?;
        let (mut usd, mut version) = (Usd::default(), 0);
        let is_current = |it: &&bundle::Part| {
            bundle
                .part(&it.location)
                .is_none_or(|best| best.version <= it.version)
        };
        for part in bundle
            .parts
            .iter()
            .filter(|it| is_usd(&it.body))
            .filter(is_current)
        {
            let mut own = Warnings::default();
            let read = Usd::parse(&part.body, &mut own).map_err(|error| part.locate(&error))?;
            own.iter()
                .for_each(|warning| warnings.push(part.locate(warning)));
            usd.services.extend(read.services);
            version = version.max(part.version);
        }
        if usd.services.is_empty() {
            let cause = "the bundle holds no service description (bundleDescription)";
            return Err(Error::unplaced(cause));
        }
        Ok(Self {
            usd,
            version,
            bundle,
        })
    }

    /// The DASH service with this id, or with none given the first.
    pub fn service(&self, id: Option<&str>) -> Option<&Service> {
        let mut playable = self
            .usd
            .services
            .iter()
            .filter(|it| it.manifest().is_some());
        playable.find(|it| id.is_none_or(|id| it.id == id))
    }

    /// The session that a delivery method names. `None` if its SDP is not in the bundle.
    pub fn session(&self, sdp_uri: &str) -> Option<Result<Session, Error>> {
        let part = self.bundle.part(sdp_uri)?;
        Some(Session::parse(&part.body).map_err(|error| part.locate(&error)))
    }
}

/// The URL that a name in an announcement or a FLUTE session stands for.
///
/// FLUTE wants absolute URLs, so senders write `file:///name` for what has no home on a server.
/// That is no file of this machine: like a relative name, it lies beside `base`.
pub fn locate(base: &Url, name: &str) -> Option<Url> {
    let name = name.trim();
    match Url::parse(name) {
        Ok(url) if url.scheme() == "file" => base
            .join(&format!(".{}", &url[url::Position::BeforePath..]))
            .ok(),
        Ok(url) => Some(url),
        Err(_) => base.join(name).ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_names_lie_beside_the_announcement_and_cannot_leave_its_folder() {
        let base = "http://tv.example/live/service.multipart?token=1"
            .parse()
            .unwrap();
        for (name, url) in [
            ("file:///a.mpd?m=1", "http://tv.example/live/a.mpd?m=1"),
            ("FILE://host/../../a.mpd", "http://tv.example/live/a.mpd"),
            (" v/1.m4s\n", "http://tv.example/live/v/1.m4s"),
            ("http://BC.example:80/v/", "http://bc.example/v/"),
        ] {
            assert_eq!(locate(&base, name).unwrap().as_str(), url);
        }
    }

    #[test]
    fn an_error_in_a_part_names_the_line_of_the_bundle() {
        let text = "--b\nContent-Type: text/xml\nContent-Location: usd.xml\n\n<bundleDescription>\n <a></b>";
        let error = Announcement::parse(text.as_bytes(), &mut Warnings::default()).unwrap_err();
        assert!(
            error
                .to_string()
                .starts_with("line 6, column 5: in usd.xml: "),
            "{error}"
        );
    }
}
