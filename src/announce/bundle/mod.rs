//! The announcement bundle: a MIME multipart whose first part, the envelope, lists the others.

mod mime;
mod part;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

pub use part::{MAX_PARTS, Part};

use crate::xml::{self, Element, Error, Warnings};

/// Also after decompression.
pub const MAX_BYTES: usize = 16 << 20;
const ENVELOPE_TYPE: &str = "application/mbms-envelope+xml";
const ENVELOPE_NAMESPACE: &str = "urn:3gpp:metadata:2005:MBMS:envelope";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bundle {
    /// Without the envelope, whose statements are in the parts.
    pub parts: Vec<Part>,
}

impl Bundle {
    /// Whether the bytes, which must not be compressed, begin like a bundle.
    pub fn is_bundle(bytes: &[u8]) -> bool {
        mime::boundary(&as_bytes(bytes.get(..4096).unwrap_or(bytes))).is_some()
    }

    pub fn parse(bytes: &[u8], warnings: &mut Warnings) -> Result<Self, Error> {
        let all = mime::split(&as_bytes(&unpack(bytes)?))?;
        let is_envelope =
            |it: &Part| xml::root_name(&it.body).as_deref() == Some("metadataEnvelope");
        let (envelopes, parts): (Vec<_>, _) = all.into_iter().partition(is_envelope);
        let mut bundle = Self { parts };
        for envelope in &envelopes {
            let result = bundle.apply_envelope(&envelope.body);
            warnings.tolerate(result.map_err(|error| envelope.locate(&error)));
        }
        Ok(bundle)
    }

    /// The part of this location with the highest version.
    pub fn part(&self, location: &str) -> Option<&Part> {
        let named = self.parts.iter().filter(|it| it.location == location);
        named.max_by_key(|it| it.version)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let item = |it: &Part| {
            Element::new(ENVELOPE_NAMESPACE, "item")
                .with("metadataURI", &it.location)
                .with("version", it.version)
                .with_some("validFrom", it.valid_from)
                .with_some("validUntil", it.valid_until)
                .with("contentType", &it.content_type)
        };
        let envelope = Element::new(ENVELOPE_NAMESPACE, "metadataEnvelope")
            .with_children(self.parts.iter().map(item));
        let envelope = Part {
            location: "envelope.xml".into(),
            content_type: ENVELOPE_TYPE.into(),
            body: envelope.to_document().into(),
            ..Part::default()
        };
        mime::join(&[&[envelope], &self.parts[..]].concat())
    }

    fn apply_envelope(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let envelope = xml::parse(bytes, &mut Warnings::default())?;
        for item in envelope.children("item").take(MAX_PARTS) {
            let location: String = item.require("metadataURI")?;
            if let Some(fragment) = item
                .child("metadataFragment")
                .filter(|_| self.parts.len() < MAX_PARTS)
            {
                let inner = fragment.elements().next();
                self.parts.push(Part {
                    location: location.clone(),
                    content_type: item.string("contentType").unwrap_or_default(),
                    body: inner
                        .map_or_else(|| fragment.text(), Element::to_fragment)
                        .into(),
                    ..Part::default()
                });
            }
            if let Some(part) = self.parts.iter_mut().rfind(|it| it.location == location) {
                part.version = item.get("version")?.unwrap_or(0);
                part.valid_from = item.get("validFrom")?;
                part.valid_until = item.get("validUntil")?;
            }
        }
        Ok(())
    }
}

/// Undoes gzip, in which bundles usually travel.
pub fn unpack(bytes: &[u8]) -> Result<Cow<'_, [u8]>, Error> {
    let mut plain = Cow::Borrowed(bytes);
    if bytes.starts_with(&[0x1f, 0x8b]) {
        let unpacked = crate::gzip::unpack(bytes, MAX_BYTES)
            .map_err(|cause| Error::unplaced(format!("damaged gzip data: {cause}")))?;
        plain = unpacked.into();
    }
    if plain.len() > MAX_BYTES {
        let limit = MAX_BYTES >> 20;
        return Err(Error::unplaced(format!(
            "the announcement is larger than the limit of {limit} MiB"
        )));
    }
    Ok(plain)
}

/// MIME is ASCII with bodies of any bytes, but an editor may have saved it as UTF-16 or marked it.
fn as_bytes(bytes: &[u8]) -> Cow<'_, [u8]> {
    let encoding = match (encoding_rs::Encoding::for_bom(bytes), bytes) {
        (Some((encoding, length)), _) if encoding == encoding_rs::UTF_8 => {
            return bytes[length..].into();
        }
        (Some((encoding, _)), _) => encoding,
        (None, [1..=0x7f, 0, ..]) => encoding_rs::UTF_16LE,
        (None, [0, 1..=0x7f, ..]) => encoding_rs::UTF_16BE,
        _ => return bytes.into(),
    };
    encoding.decode(bytes).0.into_owned().into_bytes().into()
}
