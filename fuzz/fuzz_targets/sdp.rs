#![no_main]

use livedash_fuzz::announce::Session;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Ok(session) = Session::parse(data) {
        let again = Session::parse(session.to_sdp(1).as_bytes()).unwrap();
        assert_eq!(
            (again.destination, again.tsi),
            (session.destination, session.tsi)
        );
    }
});
