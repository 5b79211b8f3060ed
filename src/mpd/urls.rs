//! Resolving URLs: BaseURL levels, query parameters, and where a document may point.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use url::{Origin, Url};

use super::error::MAX_URL_BYTES;
use super::scheme::{EXTENDED_URL_PARAMETERS, URL_PARAMETERS};
use super::{AddressError, BaseUrl, Descriptor};
use crate::xml::Element;

/// Alternatives multiply from level to level; the best so many are kept.
pub const MAX_BASE_URLS: usize = 16;

/// The relative URL of a file, whatever its name holds.
pub fn path_as_url(path: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'/')
        .remove(b'-')
        .remove(b'_')
        .remove(b'.')
        .remove(b'~');
    utf8_percent_encode(path, RESERVED).to_string()
}

/// Resolves a reference found in the document at `document`, which may be local only if that is.
pub fn resolve(document: &Url, base: &Url, reference: &str) -> Result<Url, AddressError> {
    if base.as_str().len().max(reference.len()) > MAX_URL_BYTES {
        return Err(AddressError::UrlTooLong);
    }
    let url = base.join(reference).map_err(|cause| AddressError::Url {
        reference: reference.chars().take(200).collect(),
        cause,
    })?;
    match url.scheme() {
        "http" | "https" => Ok(url),
        "file" if document.scheme() == "file" => Ok(url),
        "file" => Err(AddressError::LocalFile(url.into())),
        scheme => Err(AddressError::Scheme(scheme.to_owned())),
    }
}

/// Every combination of the levels' alternatives, best first. Fails only if none is usable.
pub(super) fn bases(document: &Url, levels: &[&[BaseUrl]]) -> Result<Vec<Url>, AddressError> {
    let mut bases = vec![document.clone()];
    for level in levels.iter().filter(|level| !level.is_empty()) {
        let ranked = ranked(level);
        let (mut joined, mut failure) = (Vec::new(), None);
        for base in &bases {
            for alternative in ranked.iter().take(MAX_BASE_URLS) {
                match resolve(document, base, &alternative.url) {
                    Ok(url) if !joined.contains(&url) => joined.push(url),
                    Ok(_) => {}
                    Err(error) => failure = failure.or(Some(error)),
                }
            }
            if joined.len() >= MAX_BASE_URLS {
                joined.truncate(MAX_BASE_URLS);
                break;
            }
        }
        match failure {
            Some(error) if joined.is_empty() => return Err(error),
            _ => bases = joined,
        }
    }
    Ok(bases)
}

pub(super) fn ranked(level: &[BaseUrl]) -> Vec<&BaseUrl> {
    let mut ranked: Vec<_> = level.iter().collect();
    ranked.sort_by_key(|it| it.priority.unwrap_or(1));
    ranked
}

impl Descriptor {
    /// Whether this is a property that addressing applies by itself.
    pub fn is_url_query(&self) -> bool {
        [URL_PARAMETERS, EXTENDED_URL_PARAMETERS].contains(&self.scheme_id_uri.as_str())
    }

    /// Its `UrlQueryInfo` or `ExtUrlQueryInfo` (ISO/IEC 23009-1, Annex I).
    fn url_query_info(&self) -> Option<&Element> {
        if !self.is_url_query() {
            return None;
        }
        (self.child("UrlQueryInfo")).or_else(|| self.child("ExtUrlQueryInfo"))
    }
}

fn is_set(info: &Element, flag: &str) -> bool {
    info.get(flag) == Ok(Some(true))
}

/// The query that an `UrlQueryInfo` asks for.
fn expand(info: &Element, mpd_query: &str) -> Result<String, AddressError> {
    let template = (info.string("queryTemplate")).unwrap_or_else(|| "$querypart$".into());
    let own_query = info.string("queryString").unwrap_or_default();
    if template.len().max(own_query.len()) > MAX_URL_BYTES {
        return Err(AddressError::UrlTooLong);
    }
    let mut initial = Vec::new();
    if is_set(info, "useMPDUrlQuery") {
        initial.extend(pairs(mpd_query));
    }
    initial.extend(pairs(&own_query));
    let mut query = String::new();
    for (index, piece) in template.split('$').enumerate() {
        match (piece, piece.strip_prefix("query:")) {
            _ if index.is_multiple_of(2) => query.push_str(piece),
            ("", _) => query.push('$'),
            ("querypart", _) => query.push_str(&initial.join("&")),
            (_, Some(wanted)) => {
                let values = initial.iter().filter_map(|pair| pair.split_once('='));
                let found = values.rev().find(|(name, _)| *name == wanted);
                query.extend(found.map(|(_, value)| value));
            }
            _ => {}
        }
        if query.len() > MAX_URL_BYTES {
            return Err(AddressError::UrlTooLong);
        }
    }
    Ok(query)
}

fn pairs(query: &str) -> impl Iterator<Item = &str> {
    query.split('&').filter(|pair| !pair.is_empty())
}

fn name(pair: &str) -> &str {
    pair.split_once('=').map_or(pair, |(name, _)| name)
}

/// The parameters to add to requests. What comes from the MPD's own URL is often a credential, so
/// it goes to the MPD's origin only.
#[derive(Clone, Debug)]
pub(super) struct Query {
    origin: Origin,
    same_origin: String,
    elsewhere: String,
}

impl Query {
    pub fn new<'a>(
        document: &Url,
        forward: bool,
        request: &str,
        properties: impl Iterator<Item = &'a Descriptor>,
    ) -> Result<Self, AddressError> {
        let mpd_query = document.query().unwrap_or_default();
        let (mut same_origin, mut elsewhere) = (String::new(), String::new());
        for info in properties.filter_map(Descriptor::url_query_info) {
            let requests = info.attribute("includeInRequests").unwrap_or("segment");
            if !requests
                .split_whitespace()
                .any(|it| it == request || it == "*")
            {
                continue;
            }
            same_origin.extend(["&", &expand(info, mpd_query)?]);
            if !is_set(info, "sameOriginOnly") {
                elsewhere.extend(["&", &expand(info, "")?]);
            }
            if same_origin.len() > MAX_URL_BYTES {
                return Err(AddressError::UrlTooLong);
            }
        }
        if forward {
            same_origin = merged(&same_origin, mpd_query);
        }
        Ok(Self {
            origin: document.origin(),
            same_origin,
            elsewhere,
        })
    }

    pub fn apply(&self, mut url: Url) -> Url {
        url.set_fragment(None);
        if self.same_origin.is_empty() || url.scheme() == "file" {
            return url;
        }
        let same = url.origin() == self.origin;
        let added = if same {
            &self.same_origin
        } else {
            &self.elsewhere
        };
        if pairs(added).next().is_some() {
            url.set_query(Some(&merged(url.query().unwrap_or_default(), added)));
        }
        url
    }
}

/// `own`, and those of `added` whose names it does not have.
fn merged(own: &str, added: &str) -> String {
    let taken: std::collections::HashSet<_> = pairs(own).map(name).collect();
    let added = pairs(added).filter(|pair| !taken.contains(name(pair)));
    pairs(own).chain(added).collect::<Vec<_>>().join("&")
}
