//! Service announcements: gzip, the multipart bundle, its envelope and its parts.

#![no_main]

use livedash_fuzz::announce::Announcement;
use livedash_fuzz::xml::Warnings;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = Announcement::is_announcement(data);
    if let Ok(announcement) = Announcement::parse(data, &mut Warnings::default()) {
        let _ = announcement.bundle.to_bytes();
        for method in announcement
            .usd
            .services
            .iter()
            .flat_map(|service| &service.delivery_methods)
        {
            let _ = announcement.session(&method.sdp_uri);
        }
    }
});
