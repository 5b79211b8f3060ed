//! What the MPD says of encryption, as DASH-IF's content protection guidelines have it.

use crate::cenc::cpix::CENC_NAMESPACE;
use crate::mpd::{Descriptor, scheme};
use crate::package::state::{Period, PresentationState, Signalling};
use crate::xml::{Element, Extensions};

/// The scheme and the KID come first, and then each DRM system.
pub(super) fn descriptors(signalling: &Signalling) -> Vec<Descriptor> {
    let kid = Element::default().with_in(CENC_NAMESPACE, "cenc:default_KID", Some(signalling.kid));
    let mut first = Descriptor::new(scheme::MP4_PROTECTION, signalling.scheme);
    first.extensions.attributes = kid.attributes;
    let systems = signalling.systems.iter().filter(|it| it.dash.is_some());
    let systems = systems.map(|it| Descriptor {
        scheme_id_uri: it.system.urn().to_string(),
        value: it.name.clone(),
        id: None,
        extensions: Extensions {
            elements: it.dash_elements().unwrap_or_default(),
            ..Extensions::default()
        },
    });
    std::iter::once(first).chain(systems).collect()
}

/// An AdaptationSet has one key. This lets players climb a ladder that has several.
pub(super) fn switching(
    state: &PresentationState,
    period: &Period,
    set: usize,
) -> Option<Descriptor> {
    let mut others = Vec::from_iter(period.representations.iter().map(|it| it.set));
    others.retain(|&other| state.are_branches(set, other));
    others.sort_unstable();
    others.dedup();
    let ids = Vec::from_iter(others.iter().map(usize::to_string));
    (!ids.is_empty()).then(|| Descriptor::new(scheme::SET_SWITCHING, ids.join(",")))
}
