//! The rules of the specification that its tree alone does not express.

use std::collections::{HashMap, HashSet};

use super::{AuxDataTrigger, MAX_BYTES, MAX_ID_BYTES, Media, MediaKind, Notification};
use crate::xml;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error("{0} is required")]
    Missing(&'static str),
    #[error("at most one {0} is allowed")]
    Repeated(&'static str),
    #[error("with several media elements each needs a relativePreference, but {0} has none")]
    NoPreference(&'static str),
    #[error(
        "no two media elements may have the same relativePreference, but {0} and {1} both have {2}"
    )]
    SamePreference(&'static str, &'static str, u32),
    #[error("only one Description per language is allowed, but there are two for {0:?}")]
    DescriptionTwice(String),
    #[error("a download trigger forbids IDRef")]
    IdRefInDownload,
    #[error("an insertion trigger forbids GlobalContentID")]
    ContentIdInInsertion,
    #[error("FilteringData may hold only one of Location, TargetProfile and FilterID")]
    MixedFilters,
    #[error("{} and {} pair one to one, but there are {} and {}", .names.0, .names.1, .counts.0, .counts.1)]
    Unpaired {
        names: (&'static str, &'static str),
        counts: (usize, usize),
    },
    #[error("the message is larger than the limit of {MAX_BYTES} bytes")]
    TooLarge,
    #[error("once written, the message could not be read: {0}")]
    Unreadable(String),
    #[error("the id is longer than the limit of {MAX_ID_BYTES} bytes")]
    IdTooLong,
}

/// Why a message may not be sent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    Unreadable(#[from] xml::Error),
    #[error(transparent)]
    Rule(#[from] Violation),
}

impl Notification {
    /// Fails with the first rule that is broken.
    pub fn validate(&self) -> Result<(), Violation> {
        self.violations().into_iter().next().map_or(Ok(()), Err)
    }

    pub fn violations(&self) -> Vec<Violation> {
        let mut found = Findings::default();
        found.require(!self.id.trim().is_empty(), "NotificationMessage@id");
        found.unless(self.id.len() <= MAX_ID_BYTES, Violation::IdTooLong);
        found.media(self.media());

        let mut languages = HashSet::new();
        for description in &self.descriptions {
            let language = description.lang.as_deref().unwrap_or("und").to_lowercase();
            found.unless(
                languages.insert(language.clone()),
                Violation::DescriptionTwice(language),
            );
        }
        for link in &self.links {
            found.require(!link.url.is_empty(), "Extension@url");
        }
        for session in &self.sessions {
            let locations = session
                .delivery_session
                .as_ref()
                .map_or(0, |it| it.content_locations.len());
            found.paired(
                ("ContentLocation", "AlternativeURI"),
                (locations, session.alternative_uris.len()),
            );
        }
        let sessions = self.sessions.iter().map(|it| &it.delivery_session);
        for session in sessions
            .chain(self.media_information.iter().map(|it| &it.delivery_session))
            .flatten()
        {
            found.require(!session.ip_address.is_empty(), "DeliverySession@ipAddress");
        }
        found.triggers(self);
        found.0
    }
}

#[derive(Default)]
struct Findings(Vec<Violation>);

impl Findings {
    fn unless(&mut self, holds: bool, violation: Violation) {
        if !holds {
            self.0.push(violation);
        }
    }

    fn require(&mut self, present: bool, what: &'static str) {
        self.unless(present, Violation::Missing(what));
    }

    /// Either may be absent altogether.
    fn paired(&mut self, names: (&'static str, &'static str), counts: (usize, usize)) {
        let holds = counts.0 == counts.1 || counts.0 == 0 || counts.1 == 0;
        self.unless(holds, Violation::Unpaired { names, counts });
    }

    fn media(&mut self, all: &[Media]) {
        let mut taken = HashMap::new();
        for media in all {
            let name = media.kind.element();
            match media.relative_preference {
                None => self.unless(all.len() == 1, Violation::NoPreference(name)),
                Some(value) => {
                    let other = taken.insert(value, name);
                    self.0
                        .extend(other.map(|other| Violation::SamePreference(other, name, value)));
                }
            }
            if media.kind == MediaKind::RichMedia {
                self.require(
                    media.rich.capabilities.is_some(),
                    "Capabilities in RichMedia",
                );
                let has_content = media.rich.data.is_some() || media.uri.is_some();
                self.require(has_content, "RichMediaData or RichMediaURI");
            }
        }
        for kind in [MediaKind::Picture, MediaKind::Video, MediaKind::Audio] {
            let count = all.iter().filter(|it| it.kind == kind).count();
            self.unless(count <= 1, Violation::Repeated(kind.element()));
        }
    }

    fn triggers(&mut self, message: &Notification) {
        let (mut content_ids, mut profiles) = (0, 0);
        for trigger in &message.triggers {
            let has_content = !trigger.global_content_ids.is_empty();
            match trigger.kind {
                AuxDataTrigger::DOWNLOAD => {
                    self.unless(message.id_refs.is_empty(), Violation::IdRefInDownload);
                    self.require(has_content, "GlobalContentID in a download trigger");
                    content_ids += trigger.global_content_ids.len();
                    profiles += trigger
                        .filters
                        .iter()
                        .map(|it| it.target_profiles.len())
                        .sum::<usize>();
                }
                AuxDataTrigger::INSERTION => {
                    self.require(
                        !message.id_refs.is_empty(),
                        "IDRef with an insertion trigger",
                    );
                    self.unless(!has_content, Violation::ContentIdInInsertion);
                }
                _ => {}
            }
            for filter in &trigger.filters {
                let kinds = [
                    filter.location.is_some(),
                    !filter.target_profiles.is_empty(),
                    !filter.filter_ids.is_empty(),
                ];
                self.unless(
                    kinds.into_iter().filter(|it| *it).count() <= 1,
                    Violation::MixedFilters,
                );
            }
        }
        let sessions = message.sessions.len();
        self.paired(
            ("GlobalContentID", "SessionInformation"),
            (content_ids, sessions),
        );
        self.paired(
            ("TargetProfile", "SessionInformation"),
            (profiles, sessions),
        );
    }
}
