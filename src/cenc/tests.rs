use std::sync::Arc;

use super::*;
use crate::media::{Encryption, Iv, Sample, SampleProtection, Scheme, Subsample, hex};

const KID: &str = "00112233445566778899aabbccddeeff";
/// This, the IVs and the blocks are from NIST SP 800-38A, F.2.1 and F.5.1.
const KEY: &str = "2b7e151628aed2a6abf7158809cf4f3c";
const PLAIN: [&str; 2] = [
    "6bc1bee22e409f96e93d7e117393172a",
    "ae2d8a571e03ac9c9eb76fac45af8e51",
];

fn assert_encrypts(scheme: Scheme, iv: &str, layout: &[(u16, u32)], plain: &str, expected: &str) {
    let cipher = Cipher::new(&parse_keys(&format!("{KID}:{KEY}")).unwrap()[0].key);
    let how = SampleProtection {
        encryption: Arc::new(Encryption {
            is_protected: true,
            pattern: (1, 1),
            constant_iv: Iv::new(&hex(iv)).unwrap(),
            ..Encryption::default()
        }),
        is_grouped: false,
        own_iv: Iv::default(),
        subsamples: Vec::from_iter(layout.iter().map(|it| Subsample::new(it.0, it.1))),
    };
    let mut sample = Sample {
        data: hex(plain),
        ..Sample::default()
    };
    cipher.encrypt(scheme, &mut sample, how);
    assert_eq!(sample.data, hex(expected));
    cipher.decrypt(scheme, &mut sample);
    assert_eq!((sample.data, sample.protection), (hex(plain), None));
}

#[test]
fn the_counter_runs_on_through_subsamples_and_into_a_partial_block() {
    assert_encrypts(
        Scheme::Cenc,
        "f0f1f2f3f4f5f6f7f8f9fafbfcfdfeff",
        &[(1, 18), (2, 3)],
        &format!("aa {} ae2d bbbb 8a571e", PLAIN[0]),
        "aa 874d6191b620e3261bef6864990db6ce 9806 bbbb f66b79",
    );
}

#[test]
fn the_chain_skips_blocks_starts_anew_in_each_subsample_and_leaves_a_partial_block() {
    let ([one, two], skipped) = (PLAIN, "cc".repeat(16));
    let (first, second) = (
        "7649abac8119b246cee98e9b12e9197d",
        "5086cb9b507219ee95db113a917678b2",
    );
    assert_encrypts(
        Scheme::Cbcs,
        "000102030405060708090a0b0c0d0e0f",
        &[(1, 48), (0, 34)],
        &format!("aa {one} {skipped} {two} {one} {skipped} dddd"),
        &format!("aa {first} {skipped} {second} {first} {skipped} dddd"),
    );
}

#[test]
fn clear_runs_are_merged_and_split_at_what_a_subsample_holds() {
    let all = Subsample::covering([5..5, 70_000..70_016, 70_016..70_020], 70_021);
    let pairs = Vec::from_iter(all.iter().map(|it| (it.clear, it.protected)));
    assert_eq!(pairs, [(65_535, 0), (4465, 16), (0, 4), (1, 0)]);
}

#[test]
fn a_fault_in_keys_is_named_by_its_place_and_never_quoted() {
    let spelt = format!(" 00112233-4455-6677-8899-AABBCCDDEEFF : 0x{KEY},");
    assert_eq!(parse_keys(&spelt), parse_keys(&format!("{KID}:{KEY}")));
    for (text, fault) in [
        (KEY.to_owned(), "pair 1 has a KID but no key"),
        (format!("{KID}:{KEY}00"), "key of pair 1 has 34 hex digits"),
        (format!("{KID}:{KEY},{KEY}0:1"), "KID of pair 2 has 33"),
        (format!("{KID}:+{}", &KEY[1..]), "no hex digit"),
        (format!("{KID}:{KEY},{KID}:{KID}"), "a second key"),
    ] {
        let error = parse_keys(&text).unwrap_err();
        assert!(
            error.contains(fault) && !error.contains(&KEY[2..8]),
            "{error}"
        );
    }
    assert!(!format!("{:?}", parse_keys(&spelt)).contains("43, 126"));
}

#[test]
fn a_licence_is_read_in_either_base64_and_its_faults_quote_no_key() {
    let keys = parse_keys(&format!("{KID}:{KEY}")).unwrap();
    assert_eq!(
        clear_key::request(&[keys[0].kid]),
        r#"{"kids":["ABEiM0RVZneImaq7zN3u_w"],"type":"temporary"}"#
    );
    let read = |kid: &str, rest: &str| {
        clear_key::read_license(
            format!("\u{feff}{{\"keys\":[{{\"kid\":\"{kid}\"{rest}}}]}}").as_bytes(),
        )
    };
    let (kid, key) = ("ABEiM0RVZneImaq7zN3u_w", r#","k":"K34VFiiu0qar9xWICc9PPA""#);
    assert_eq!(read(kid, key).as_ref(), Ok(&keys));
    assert_eq!(read("ABEiM0RVZneImaq7zN3u/w==", key), Ok(keys));
    for (outcome, fault) in [
        (read(kid, ""), "aabbccddeeff without a key"),
        (
            read(kid, &key.replace("Cc9PPA", "")),
            "has 12 bytes, not 16",
        ),
        (read("AA", key), "entry 1 has no KID"),
        (read(kid, &key[1..]), "not JSON at line 1"),
    ] {
        let error = outcome.unwrap_err();
        assert!(error.contains(fault) && !error.contains("K34V"), "{error}");
    }
}
