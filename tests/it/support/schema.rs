//! Checks documents against the standards' schemas, which are part of the corpus.

use std::io::Write;
use std::process::Command;

use super::corpus;
use super::process::Process;

#[track_caller]
pub fn assert_valid_mpd(xml: impl AsRef<[u8]>) {
    assert_valid(xml.as_ref(), "schema/DASH-MPD.xsd");
}

#[track_caller]
pub fn assert_valid_usd(xml: impl AsRef<[u8]>) {
    assert_valid(xml.as_ref(), "schema/usd/USD-schema-main.xsd");
}

/// Without the corpus, this only checks that the document is well-formed.
#[track_caller]
fn assert_valid(xml: &[u8], schema: &str) {
    let mut command = Command::new("xmllint");
    command.args(["--nonet", "--noout", "--noent"]);
    if let Some(schema) = corpus(schema) {
        command.env("XML_CATALOG_FILES", schema.with_file_name("catalog.xml"));
        command.arg("--schema").arg(schema);
    }
    let mut xmllint = Process::spawn(command.arg("-"));
    // If it stops reading, its own message says why.
    let _ = xmllint.stdin().write_all(xml);
    let text = String::from_utf8_lossy(xml);
    assert!(xmllint.wait().success(), "{}\n{text}", xmllint.stderr());
}
