//! How a track, a fragment or an AdaptationSet is encrypted.

use std::collections::BTreeSet;

use gstlivedash::cenc::systems;
use gstlivedash::media::{Protection, SystemData};
use gstlivedash::mp4::SampleRun;
use gstlivedash::mpd::Descriptor;
use uuid::Uuid;

use crate::report::Record;

fn system_name(system: Uuid) -> String {
    systems::name(system).map_or_else(|| system.to_string(), str::to_owned)
}

pub fn with_systems(record: Record, systems: &[SystemData]) -> Record {
    record.with_list(
        "drm_systems",
        systems.iter().map(|it| system_name(it.system)),
    )
}

pub fn of_track(protection: &Protection) -> Record {
    let (crypt, skip) = protection.default.pattern;
    let record = Record::new()
        .with("scheme", protection.scheme.name())
        .with("default_kid", protection.default.kid.to_string())
        .with_unless_default("iv_size", protection.default.iv_size)
        .with("pattern", (skip > 0).then(|| format!("{crypt}:{skip}")));
    with_systems(record, &protection.systems)
}

pub fn kids(run: &SampleRun) -> BTreeSet<String> {
    let all = run.samples.iter().filter_map(|it| it.protection.as_ref());
    let protected = all.filter(|it| it.encryption.is_protected);
    protected.map(|it| it.encryption.kid.to_string()).collect()
}

/// Adds what a `ContentProtection` says besides its scheme and value.
pub fn with_content_protection(record: Record, descriptor: &Descriptor) -> Record {
    let mut attributes = descriptor.extensions.attributes.iter();
    let kid = attributes.find(|it| it.name.local == "default_KID");
    record
        .with(
            "drm_system",
            descriptor.protection_system().map(system_name),
        )
        .with("default_kid", kid.map(|it| &it.value))
        .with("license_url", descriptor.license_url())
        .with_unless_default("has_pssh", descriptor.child("pssh").is_some())
}
