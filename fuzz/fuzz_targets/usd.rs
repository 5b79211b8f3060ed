#![no_main]

use livedash_fuzz::announce::Usd;
use livedash_fuzz::xml::Warnings;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Ok(usd) = Usd::parse(data, &mut Warnings::default())
        && let Ok(written) = usd.to_xml()
    {
        let again = Usd::parse(written.as_bytes(), &mut Warnings::default()).unwrap();
        assert_eq!(again.services.len(), usd.services.len());
    }
});
