#![no_main]

use livedash_fuzz::announce::Notification;
use livedash_fuzz::time::WallTime;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Ok((message, _)) = Notification::parse_with_warnings(data) {
        let _ = message.expiry(WallTime::MAX);
        message
            .ranked_media()
            .iter()
            .for_each(|media| drop(media.media_type()));
        if let Ok(written) = message.to_xml() {
            assert_eq!(
                Notification::parse(written.as_bytes()).unwrap().version,
                message.version
            );
        }
    }
});
