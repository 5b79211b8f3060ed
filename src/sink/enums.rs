//! The packager's choices as property types.

use crate::package;

/// Declares a GLib enum with the variants of one of the packager's. The first is the default.
macro_rules! property_enum {
    ($name:ident = $type_name:literal { $($variant:ident $nick:literal $blurb:literal,)+ }) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
        #[enum_type(name = $type_name)]
        pub enum $name {
            #[default]
            $(#[enum_value(name = $blurb, nick = $nick)] $variant,)+
        }

        impl From<$name> for package::$name {
            fn from(value: $name) -> Self {
                match value {
                    $($name::$variant => Self::$variant,)+
                }
            }
        }
    };
}

property_enum!(Addressing = "GstLiveDashAddressing" {
    Auto "auto" "By number for as long as the keyframes allow it",
    Number "number" "By number, with a constant duration",
    Timeline "timeline" "By SegmentTimeline",
});

property_enum!(Carriage = "GstLiveDashSevi" {
    Emsg "emsg" "Inside an emsg box, which every player accepts",
    TopLevel "top-level" "As a top-level box, which browsers refuse",
    None "none" "No server events",
});

property_enum!(Descriptions = "GstLiveDashMoovDescription" {
    None "none" "No description",
    Single "single" "One for all Representations",
    PerRepresentation "per-representation" "One for each Representation",
});

property_enum!(Fec = "GstLiveDashFec" {
    ReedSolomon "reed-solomon" "Reed-Solomon over GF(2^8)",
    None "none" "No repair data, which every FLUTE receiver understands",
    Raptor "raptor" "Raptor, as in MBMS",
    RaptorQ "raptorq" "RaptorQ",
});

property_enum!(Delivery = "GstLiveDashDelivery" {
    Unicast "unicast" "Over HTTP",
    Broadcast "broadcast" "Over FLUTE",
    Both "both" "Over HTTP and FLUTE",
});
