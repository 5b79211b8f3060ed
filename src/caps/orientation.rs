//! The `image-orientation` tag.

use crate::media::Orientation;

fn name(orientation: Orientation) -> String {
    let flip = if orientation.mirrored { "flip-" } else { "" };
    format!("{flip}rotate-{}", u32::from(orientation.quarter_turns) * 90)
}

/// `None` if the tags say nothing of it.
pub fn orientation_from_tags(tags: &gst::TagListRef) -> Option<Orientation> {
    let tag = tags.get::<gst::tags::ImageOrientation>()?;
    Orientation::all().find(|&orientation| name(orientation) == tag.get())
}

pub fn add_orientation_tag(tags: &mut gst::TagListRef, orientation: Orientation) {
    let name = name(orientation);
    tags.add::<gst::tags::ImageOrientation>(&name.as_str(), gst::TagMergeMode::Replace);
}
