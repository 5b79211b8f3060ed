//! Reads DASH-IF's Content Protection Information Exchange format, with keys in the clear.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::key::{ContentKey, Key};
use super::systems;
use super::usage::{Rule, TrackFacts};
use crate::media::{Iv, Scheme};
use crate::xml::{self, Element, Error, Warnings, decode_base64};

pub const MAX_BYTES: usize = 4 << 20;
/// Of keys, key periods, rules and DRM entries, each.
pub const MAX_ENTRIES: usize = 4096;
/// What all DRM systems may have to say for one key. It goes into every manifest.
pub const MAX_SIGNALLING_BYTES: usize = 64 << 10;

pub const CENC_NAMESPACE: &str = "urn:mpeg:cenc:2013";
pub const DASH_IF_NAMESPACE: &str = "https://dashif.org/CPS";

#[derive(Clone, Debug, PartialEq)]
pub struct Cpix {
    pub entries: Vec<Entry>,
    rules: Vec<Rule>,
}

/// A key, with all that goes with it.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub key: ContentKey,
    pub scheme: Option<Scheme>,
    pub iv: Option<Iv>,
    /// Whole `pssh` boxes, for the init segment.
    pub boxes: Vec<(Uuid, Vec<u8>)>,
    pub systems: Vec<Signalling>,
}

impl From<ContentKey> for Entry {
    fn from(key: ContentKey) -> Self {
        Self {
            key,
            scheme: None,
            iv: None,
            boxes: Vec::new(),
            systems: Vec::new(),
        }
    }
}

/// What the manifests say of one DRM system.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Signalling {
    pub system: Uuid,
    pub name: Option<String>,
    /// The elements inside its `ContentProtection`, as XML. Without this, the MPD leaves it out.
    pub dash: Option<String>,
    /// The attribute lists of its `EXT-X-KEY` and `EXT-X-SESSION-KEY` tags.
    pub hls_keys: Vec<String>,
    pub hls_session_keys: Vec<String>,
}

impl Signalling {
    /// Key servers often leave the usual prefixes undeclared.
    pub fn dash_elements(&self) -> Result<Vec<Element>, Error> {
        let content = self.dash.as_deref().unwrap_or_default();
        let text = format!(
            "<x xmlns='urn:mpeg:dash:schema:mpd:2011' xmlns:cenc='{CENC_NAMESPACE}' \
             xmlns:mspr='urn:microsoft:playready' xmlns:dashif='{DASH_IF_NAMESPACE}'>{content}</x>"
        );
        let root = xml::parse(text.as_bytes(), &mut Warnings::default())?;
        Ok(root.elements().cloned().collect())
    }

    fn texts(&self) -> impl Iterator<Item = &String> {
        let tags = self.hls_keys.iter().chain(&self.hls_session_keys);
        self.name.iter().chain(&self.dash).chain(tags)
    }
}

/// The `cenc:pssh` element for a box.
pub fn pssh_element(pssh: &[u8]) -> Element {
    Element::new(CENC_NAMESPACE, "cenc:pssh").with_text(xml::encode_base64(pssh))
}

impl Cpix {
    /// No error quotes a key.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        if bytes.len() > MAX_BYTES {
            let limit = MAX_BYTES >> 20;
            return Err(Error::unplaced(format!(
                "it is larger than the limit of {limit} MiB"
            )));
        }
        // The parser's own words may quote the text around a fault.
        let root = xml::parse(bytes, &mut Warnings::default())
            .map_err(|it| Error::new(it.position, "it is not well-formed XML within the limits"))?;
        root.expect_root("CPIX", "a CPIX document")?;
        let mut entries = Vec::<Entry>::new();
        for it in listed(&root, "ContentKey")? {
            let entry = read_key(it)?;
            if entries.iter().any(|other| other.key.kid == entry.key.kid) {
                return Err(it.error(format!("the KID {} is there twice", entry.key.kid)));
            }
            entries.push(entry);
        }
        if entries.is_empty() {
            return Err(root.error("it has no ContentKey"));
        }
        for it in listed(&root, "DRMSystem")? {
            let index = entry_of(it, &entries)?;
            read_system(it, &mut entries[index])?;
        }
        let (periods, mut rules) = (listed(&root, "ContentKeyPeriod")?, Vec::new());
        for it in listed(&root, "ContentKeyUsageRule")? {
            let kid = entries[entry_of(it, &entries)?].key.kid;
            rules.push(Rule::read(it, kid, &periods)?);
        }
        Ok(Self { entries, rules })
    }

    /// The entry for a track. Of key periods that only have an index, the first counts.
    pub fn select(&self, track: &TrackFacts) -> Result<&Entry, String> {
        match (&self.entries[..], &self.rules[..]) {
            ([only], []) => return Ok(only),
            (all, []) => return Err(format!("there are {} keys but no usage rule", all.len())),
            _ => {}
        }
        let mut found = Vec::new();
        for rule in &self.rules {
            let period = rule.applies(track);
            let period = period.map_err(|fact| format!("a usage rule asks for {fact}"))?;
            found.extend(period.map(|period| (period, rule.kid)));
        }
        found.sort_unstable();
        found.dedup();
        let kid = match found[..] {
            [(period, one), (same, other), ..] if period == same => {
                return Err(format!("the usage rules give it both {one} and {other}"));
            }
            _ => found.first().map(|it| it.1),
        };
        let entry = self.entries.iter().find(|it| Some(it.key.kid) == kid);
        entry.ok_or_else(|| "no usage rule applies to it".to_owned())
    }
}

/// The members of the list for elements of this name.
fn listed<'a>(root: &'a Element, name: &'a str) -> Result<Vec<&'a Element>, Error> {
    let lists = (root.elements()).filter(|it| it.local().strip_suffix("List") == Some(name));
    let all = Vec::from_iter(lists.flat_map(|it| it.children(name)));
    match all.get(MAX_ENTRIES) {
        Some(it) => Err(it.error(format!("more <{name}> than the limit of {MAX_ENTRIES}"))),
        None => Ok(all),
    }
}

fn uuid(it: &Element, attribute: &str) -> Result<Uuid, Error> {
    let text: String = it.require(attribute)?;
    (text.parse()).map_err(|_| it.error(format!("{}@{attribute} is not a UUID", it.local())))
}

fn entry_of(it: &Element, entries: &[Entry]) -> Result<usize, Error> {
    let kid = uuid(it, "kid")?;
    let index = entries.iter().position(|it| it.key.kid == kid);
    index.ok_or_else(|| it.error(format!("the KID {kid} of this <{}> has no key", it.local())))
}

fn base64(it: &Element) -> Result<Vec<u8>, Error> {
    decode_base64(&it.text()).ok_or_else(|| it.error(format!("<{}> is not base64", it.local())))
}

fn read_key(it: &Element) -> Result<Entry, Error> {
    let kid = uuid(it, "kid")?;
    let secret = it.child("Data").and_then(|it| it.child("Secret"));
    if let Some(value) = secret.and_then(|it| it.child("EncryptedValue")) {
        return Err(value.error(format!(
            "the key {kid} is encrypted to a certificate, which is not supported; ask the key \
             server for a document with clear keys"
        )));
    }
    let value = secret.and_then(|it| it.child("PlainValue"));
    let value = value.ok_or_else(|| it.error(format!("the KID {kid} has no key")))?;
    let key = Key::new(&base64(value)?)
        .map_err(|length| value.error(format!("the key {kid} has {length} bytes, not 16")))?;
    let scheme = it.string("commonEncryptionScheme").map(|name| {
        let unknown = || it.error(format!("the key {kid} is for neither cenc nor cbcs"));
        Scheme::named(name.to_ascii_lowercase().as_bytes()).ok_or_else(unknown)
    });
    // Some servers write it as a UUID.
    let iv = it.string("explicitIV").map(|text| {
        let as_uuid = text.parse::<Uuid>().ok().map(Vec::from);
        let iv = as_uuid.or_else(|| decode_base64(&text));
        let iv = iv.filter(|it| !it.is_empty()).and_then(|it| Iv::new(&it));
        iv.ok_or_else(|| it.error(format!("the explicitIV of {kid} is not 8 or 16 bytes")))
    });
    Ok(Entry {
        scheme: scheme.transpose()?,
        iv: iv.transpose()?,
        ..ContentKey { kid, key }.into()
    })
}

fn read_system(it: &Element, entry: &mut Entry) -> Result<(), Error> {
    let mut signalling = Signalling {
        system: uuid(it, "systemId")?,
        name: it.string("name"),
        ..Signalling::default()
    };
    let text = |it: &Element| {
        let text = String::from_utf8(base64(it)?);
        text.map_err(|_| it.error(format!("<{}> does not hold UTF-8 text", it.local())))
    };
    for child in it.elements().filter(|it| !it.text().is_empty()) {
        match child.local() {
            "PSSH" => {
                let pssh = base64(child)?;
                if systems::of_pssh(&pssh) != Some(signalling.system) {
                    return Err(child.error("<PSSH> is not a whole 'pssh' box of its DRM system"));
                }
                (signalling.dash).get_or_insert_with(|| pssh_element(&pssh).to_fragment());
                entry.boxes.push((signalling.system, pssh));
            }
            "ContentProtectionData" => {
                signalling.dash = Some(text(child)?);
                let broken = |_| child.error("<ContentProtectionData> is not well-formed XML");
                signalling.dash_elements().map_err(broken)?;
            }
            "HLSSignalingData" => read_tags(&text(child)?, &mut signalling)
                .ok_or_else(|| child.error("<HLSSignalingData> holds more than key tags"))?,
            _ => {}
        }
    }
    entry.systems.push(signalling);
    let texts = entry.systems.iter().flat_map(Signalling::texts);
    let boxes = entry.boxes.iter().map(|it| &it.1[..]);
    let all = Vec::from_iter(texts.map(String::as_bytes).chain(boxes));
    if all.iter().map(|it| it.len() + 64).sum::<usize>() + 64 * entry.systems.len()
        > MAX_SIGNALLING_BYTES
    {
        let (kid, limit) = (entry.key.kid, MAX_SIGNALLING_BYTES >> 10);
        Err(it.error(format!(
            "the signalling for {kid} passes the limit of {limit} KiB"
        )))
    } else if all.iter().any(|it| gives_away(it, &entry.key.key)) {
        Err(it.error("this signalling holds the key itself, which would be published"))
    } else {
        Ok(())
    }
}

fn read_tags(text: &str, signalling: &mut Signalling) -> Option<()> {
    for line in text.lines().map(str::trim).filter(|it| !it.is_empty()) {
        let (name, attributes) = line.split_once(':')?;
        let list = match name {
            _ if line.contains(char::is_control) => return None,
            "#EXT-X-KEY" => &mut signalling.hls_keys,
            "#EXT-X-SESSION-KEY" => &mut signalling.hls_session_keys,
            _ => return None,
        };
        list.push(attributes.to_owned());
    }
    Some(())
}

fn gives_away(bytes: &[u8], key: &Key) -> bool {
    let key = key.bytes();
    let hex = format!("{:032x}", u128::from_be_bytes(key));
    let spellings = [
        hex,
        STANDARD_NO_PAD.encode(key),
        URL_SAFE_NO_PAD.encode(key),
    ];
    let has = |word: &[u8]| (bytes.windows(word.len())).any(|it| it.eq_ignore_ascii_case(word));
    has(&key) || spellings.iter().any(|it| has(it.as_bytes()))
}
