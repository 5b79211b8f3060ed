//! The packager's choices as property types.

use crate::package;
use crate::shell::properties::property_enum;

property_enum!(Addressing = "GstLiveDashAddressing" => package::Addressing {
    Auto "auto" "By number for as long as the keyframes allow it",
    Number "number" "By number, with a constant duration",
    Timeline "timeline" "By SegmentTimeline",
});

property_enum!(Carriage = "GstLiveDashSevi" => package::Carriage {
    Emsg "emsg" "Inside an emsg box, which every player accepts",
    TopLevel "top-level" "As a top-level box, which browsers refuse",
    None "none" "No server events",
});

property_enum!(AdMarkers = "GstLiveDashAdMarkers" => package::AdMarkers {
    Emsg "emsg" "In the segments",
    Manifest "manifest" "Also as events in the MPD, and date ranges in HLS playlists",
    Periods "periods" "Also with a keyframe and a Period at both ends of a break",
});

property_enum!(Descriptions = "GstLiveDashMoovDescription" => package::Descriptions {
    None "none" "No description",
    Single "single" "One for all Representations",
    PerRepresentation "per-representation" "One for each Representation",
});

property_enum!(EpochLock = "GstLiveDashEpochLock" => package::EpochLock {
    Off "off" "The presentation starts with the input",
    Reference "reference" "The buffers' ReferenceTimestampMeta, in NTP, PTP or Unix time",
    Timecode "timecode" "The video's time codes, in UTC",
    Clock "clock" "The pipeline's NTP, PTP or real-time clock",
});

property_enum!(Fec = "GstLiveDashFec" => package::Fec {
    ReedSolomon "reed-solomon" "Reed-Solomon over GF(2^8)",
    None "none" "No repair data, which every FLUTE receiver understands",
    Raptor "raptor" "Raptor, as in MBMS",
    RaptorQ "raptorq" "RaptorQ",
});

property_enum!(Delivery = "GstLiveDashDelivery" => package::Delivery {
    Unicast "unicast" "Over HTTP",
    Broadcast "broadcast" "Over FLUTE",
    Both "both" "Over HTTP and FLUTE",
});

property_enum!(Encryption = "GstLiveDashEncryption" {
    None "none" "No encryption",
    Cenc "cenc" "AES-CTR, which the older devices take",
    Cbcs "cbcs" "AES-CBC with a pattern, which Apple's devices need",
});
