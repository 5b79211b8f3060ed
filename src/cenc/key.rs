//! Keys, in a type that cannot be printed.

use std::fmt;

use uuid::Uuid;

/// An AES-128 key.
#[derive(Clone, PartialEq, Eq)]
pub struct Key([u8; 16]);

impl Key {
    /// The error is the wrong length.
    pub fn new(bytes: &[u8]) -> Result<Self, usize> {
        bytes.try_into().map(Self).map_err(|_| bytes.len())
    }

    pub(super) fn bytes(&self) -> [u8; 16] {
        self.0
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ContentKey {
    pub kid: Uuid,
    pub key: Key,
}

/// Reads `KID:KEY` pairs in hex, separated by commas. An error quotes nothing of the text, since a
/// key could be in any place of it.
pub fn parse_keys(text: &str) -> Result<Vec<ContentKey>, String> {
    let mut keys = Vec::<ContentKey>::new();
    let pairs = text.split(',').map(str::trim).filter(|it| !it.is_empty());
    for (pair, number) in pairs.zip(1..) {
        let (kid, key) = pair.split_once(':').unwrap_or((pair, ""));
        let read = |name: &str, text: &str| {
            hex(text).map_err(|fault| format!("the {name} of pair {number} {fault}"))
        };
        let kid = Uuid::from_bytes(read("KID", kid)?);
        if key.trim().is_empty() {
            return Err(format!("pair {number} has a KID but no key; write KID:KEY"));
        }
        let key = Key(read("key", key)?);
        if keys.iter().any(|it| it.kid == kid && it.key != key) {
            return Err(format!("pair {number} gives the KID {kid} a second key"));
        }
        keys.push(ContentKey { kid, key });
    }
    Ok(keys)
}

/// Sixteen bytes, with or without the dashes of a UUID.
fn hex(text: &str) -> Result<[u8; 16], String> {
    let text = text.trim();
    let digits = text.strip_prefix("0x").unwrap_or(text).replace('-', "");
    if !digits.bytes().all(|it| it.is_ascii_hexdigit()) {
        return Err("has a character that is no hex digit".to_owned());
    }
    match u128::from_str_radix(&digits, 16) {
        Ok(value) if digits.len() == 32 => Ok(value.to_be_bytes()),
        _ => Err(format!("has {} hex digits, but needs 32", digits.len())),
    }
}
