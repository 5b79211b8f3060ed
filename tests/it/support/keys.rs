//! Keys for tests, and the documents and servers that hand them out.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use gstlivedash::cenc::{ContentKey, parse_keys};
use serde_json::json;
use uuid::Uuid;

use super::http::{Reply, Server};

#[derive(Clone, Copy, Debug)]
pub struct TestKey {
    pub kid: Uuid,
    pub key: [u8; 16],
}

impl TestKey {
    pub const fn new(number: u8) -> Self {
        let (mut kid, mut key) = (
            *b"a KID for test 0",
            *b"\xf1\x9b\x07s\xe8cret\xc4\xd5key\xfe0",
        );
        (kid[15], key[0]) = (number, number);
        let kid = Uuid::from_bytes(kid);
        Self { kid, key }
    }

    pub fn hex(self) -> String {
        Uuid::from_bytes(self.key).simple().to_string()
    }

    /// For the property `keys`.
    pub fn pair(self) -> String {
        format!("{}:{}", self.kid.simple(), self.hex())
    }

    pub fn content_key(self) -> ContentKey {
        parse_keys(&self.pair()).unwrap().remove(0)
    }

    /// Whether it is among these bytes, in any usual spelling.
    pub fn is_in(self, bytes: &[u8]) -> bool {
        let spellings = [
            self.hex(),
            Uuid::from_bytes(self.key).to_string(),
            STANDARD.encode(self.key).replace('=', ""),
            URL_SAFE_NO_PAD.encode(self.key),
            format!("{:?}", self.key).replace(['[', ']'], ""),
            format!("{:?}", self.key).replace(['[', ']', ' '], ""),
        ];
        let has = |word: &[u8]| (bytes.windows(word.len())).any(|it| it.eq_ignore_ascii_case(word));
        has(&self.key) || spellings.iter().any(|it| has(it.as_bytes()))
    }
}

/// A CPIX document. Each key has a rule with these filters, unless they are empty.
pub fn cpix(keys: &[(TestKey, &str)], rest: &str) -> String {
    let entries = String::from_iter(keys.iter().map(|(it, _)| {
        format!(
            "<ContentKey kid='{}'><Data><pskc:Secret><pskc:PlainValue>{}</pskc:PlainValue>\
             </pskc:Secret></Data></ContentKey>\n",
            it.kid,
            STANDARD.encode(it.key)
        )
    }));
    let rules = keys.iter().filter(|it| !it.1.is_empty());
    let rules = String::from_iter(rules.map(|(it, filters)| {
        format!(
            "<ContentKeyUsageRule kid='{}'>{filters}</ContentKeyUsageRule>\n",
            it.kid
        )
    }));
    format!(
        "<CPIX xmlns='urn:dashif:org:cpix' xmlns:pskc='urn:ietf:params:xml:ns:keyprov:pskc'>\n\
         <ContentKeyList>\n{entries}</ContentKeyList>\n{rest}\n\
         <ContentKeyUsageRuleList>\n{rules}</ContentKeyUsageRuleList></CPIX>"
    )
}

/// The `pssh` box of a made-up licence for a key.
pub fn pssh(system: Uuid, key: TestKey) -> Vec<u8> {
    let (head, size) = (b"\0\0\0\x30pssh\0\0\0\0", b"\0\0\0\x10");
    [&head[..], system.as_bytes(), size, key.kid.as_bytes()].concat()
}

/// A ClearKey licence with these keys.
pub fn license(keys: &[TestKey]) -> Reply {
    let text = |bytes: [u8; 16]| URL_SAFE_NO_PAD.encode(bytes);
    let entry =
        |it: &TestKey| json!({"kty": "oct", "kid": text(it.kid.into_bytes()), "k": text(it.key)});
    let body = json!({"keys": Vec::from_iter(keys.iter().map(entry)), "type": "temporary"});
    Reply::ok(body.to_string())
        .header("Access-Control-Allow-Origin", "*")
        .header("Access-Control-Allow-Headers", "content-type")
}

/// Gives all these keys to whoever asks.
pub fn license_server(keys: &[TestKey]) -> Server {
    let reply = license(keys);
    Server::start(move |_| reply.clone())
}
