//! The licence exchange of ClearKey (W3C Encrypted Media Extensions, 9.1.3 and 9.1.4).

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use uuid::Uuid;

use super::key::{ContentKey, Key};
use crate::xml::decode_base64;

pub const MAX_LICENSE_BYTES: usize = 64 << 10;

pub fn request(kids: &[Uuid]) -> String {
    let kids = Vec::from_iter(kids.iter().map(|it| URL_SAFE_NO_PAD.encode(it)));
    json!({ "kids": kids, "type": "temporary" }).to_string()
}

/// An error quotes nothing of the licence but a KID.
pub fn read_license(json: &[u8]) -> Result<Vec<ContentKey>, String> {
    let (text, ..) = encoding_rs::UTF_8.decode(json);
    let license: Value = serde_json::from_str(&text).map_err(|error| {
        let (line, column) = (error.line(), error.column());
        format!("it is not JSON at line {line}, column {column}")
    })?;
    let keys = license["keys"].as_array().ok_or("it has no list of keys")?;
    let read = |(entry, number): (&Value, u32)| {
        // Some servers write ordinary base64.
        let field =
            |name| decode_base64(&entry[name].as_str()?.replace('-', "+").replace('_', "/"));
        let kid = field("kid").and_then(|it| Uuid::from_slice(&it).ok());
        let kid = kid.ok_or_else(|| format!("its entry {number} has no KID of 16 bytes"))?;
        let key = field("k").ok_or_else(|| format!("it has the KID {kid} without a key"))?;
        let key = Key::new(&key)
            .map_err(|length| format!("its key for the KID {kid} has {length} bytes, not 16"))?;
        Ok(ContentKey { kid, key })
    };
    keys.iter().zip(1..).map(read).collect()
}
