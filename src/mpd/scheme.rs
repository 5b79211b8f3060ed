//! Namespaces, profiles and descriptor schemes.

pub const DASH_NAMESPACE: &str = "urn:mpeg:dash:schema:mpd:2011";
/// For the attributes that this project adds to an MPD.
pub const LIVEDASH_NAMESPACE: &str = "urn:gst-livedash:mpd:1";
pub const DVB_NAMESPACE: &str = "urn:dvb:dash:dash-extensions:2014-1";
pub const XLINK_NAMESPACE: &str = "http://www.w3.org/1999/xlink";

pub const PROFILE_LIVE: &str = "urn:mpeg:dash:profile:isoff-live:2011";

/// An essential property that asks only that the client can play a multiplexed Representation.
/// dash.js fails on an MPD with one that it is not told to skip.
pub const MULTIPLEX: &str = "urn:gst-livedash:multiplex:1";
pub const MP4_PROTECTION: &str = "urn:mpeg:dash:mp4protection:2011";
pub const SET_SWITCHING: &str = "urn:mpeg:dash:adaptation-set-switching:2016";
pub const ROLE: &str = "urn:mpeg:dash:role:2011";
pub const TRICK_MODE: &str = "http://dashif.org/guidelines/trickmode";
/// The forerunner of `endNumber`.
pub const LAST_SEGMENT_NUMBER: &str = "http://dashif.org/guidelines/last-segment-number";
pub const URL_PARAMETERS: &str = "urn:mpeg:dash:urlparam:2014";
pub const EXTENDED_URL_PARAMETERS: &str = "urn:mpeg:dash:urlparam:2016";
/// In-band events that say that the MPD has changed.
pub const MPD_EVENT: &str = "urn:mpeg:dash:event:2012";
/// Events that hold a whole SCTE-35 section (SCTE 214-1), and the namespace of their content.
pub const SCTE35_XML_BIN: &str = "urn:scte:scte35:2014:xml+bin";
pub const SCTE35_NAMESPACE: &str = "http://www.scte.org/schemas/35/2016";
pub const PERIOD_CONTINUITY: &str = "urn:mpeg:dash:period-continuity:2015";
pub const PERIOD_CONNECTIVITY: &str = "urn:mpeg:dash:period-connectivity:2015";

pub const UTC_HTTP_HEAD: &str = "urn:mpeg:dash:utc:http-head:2014";
pub const UTC_HTTP_XSDATE: &str = "urn:mpeg:dash:utc:http-xsdate:2014";
