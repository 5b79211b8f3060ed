//! From bytes, however they were saved, to text.

use std::borrow::Cow;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Error, Position, Warnings};

/// Decodes a text document and turns every kind of line end into `\n`.
///
/// The encoding is that of the byte-order mark, else UTF-16 if the first character shows it, else
/// that of an XML declaration, else UTF-8.
pub fn decode<'a>(bytes: &'a [u8], warnings: &mut Warnings) -> Result<Cow<'a, str>, Error> {
    let (encoding, body) = detect(bytes)?;
    let text = match encoding.decode_without_bom_handling_and_without_replacement(body) {
        Some(text) => text,
        None => recover(encoding, body, warnings)?,
    };
    if text.contains('\r') {
        return Ok(unix_line_ends(&text).into());
    }
    Ok(text)
}

fn unix_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

pub(super) fn detect(bytes: &[u8]) -> Result<(&'static Encoding, &[u8]), Error> {
    let refuse = |cause: &str| Err(Error::new(Position::START, cause));
    match (bytes, Encoding::for_bom(bytes)) {
        ([0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..], _) => {
            refuse("UTF-32 is not supported; save the file as UTF-8")
        }
        ([0x1f, 0x8b, ..], _) => refuse("the file is gzip-compressed; unpack it first"),
        (_, Some((encoding, length))) => Ok((encoding, &bytes[length..])),
        ([1..=0x7f, 0, ..], _) => Ok((UTF_16LE, bytes)),
        ([0, 1..=0x7f, ..], _) => Ok((UTF_16BE, bytes)),
        _ => Ok((declared(bytes)?, bytes)),
    }
}

fn declared(bytes: &[u8]) -> Result<&'static Encoding, Error> {
    let head = bytes.trim_ascii_start();
    let head = String::from_utf8_lossy(head.get(..200).unwrap_or(head));
    let label = (head.strip_prefix("<?xml"))
        .and_then(|rest| rest.split("?>").next()?.split_once("encoding"))
        .and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
    let Some(label) = label else {
        return Ok(UTF_8);
    };
    // A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    Encoding::for_label_no_replacement(label.as_bytes())
        .map(Encoding::output_encoding)
        .ok_or_else(|| Error::new(Position::START, format!("unknown encoding {label:?}")))
}

/// Editors that save as Latin-1 leave the declaration alone. Anything else is damage.
fn recover<'a>(
    encoding: &'static Encoding,
    body: &'a [u8],
    warnings: &mut Warnings,
) -> Result<Cow<'a, str>, Error> {
    let mut good = String::with_capacity(body.len().saturating_mul(3).saturating_add(4));
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let (result, _) = decoder.decode_to_string_without_replacement(body, &mut good, true);
    debug_assert!(matches!(result, DecoderResult::Malformed(..)));
    let mut position = Position::START;
    position.advance(unix_line_ends(&good).as_bytes());

    if encoding == UTF_8 && body.utf8_chunks().all(|chunk| chunk.valid().is_ascii()) {
        warnings.push(Error::new(position, "not UTF-8; read as Latin-1"));
        return Ok(WINDOWS_1252.decode_without_bom_handling(body).0);
    }
    let cause = format!("bytes that are not valid {}", encoding.name());
    Err(Error::new(position, cause))
}
