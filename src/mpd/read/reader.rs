//! What reading any element of an MPD takes: its children, hints and foreign parts.

use crate::mpd::scheme::DASH_NAMESPACE;
use crate::time::Nanos;
use crate::xml::{Element, Error, Extensions, Value, Warnings};

/// For children that are inherited, so that resolving all Representations takes linear time.
pub const MAX_SIBLINGS: usize = 256;

pub(super) struct Reader<'a> {
    /// The root's. It is not always the right one, or there at all.
    pub namespace: &'a str,
    pub warnings: Warnings,
}

impl Reader<'_> {
    pub(super) fn hint<T: Value>(&mut self, it: &Element, attribute: &str) -> Option<T> {
        self.warnings.tolerate(it.get(attribute))
    }

    pub(super) fn length_hint(&mut self, it: &Element, attribute: &str) -> Option<Nanos> {
        self.warnings.tolerate(length(it, attribute))
    }

    pub(super) fn is_dash(&self, it: &Element) -> bool {
        [self.namespace, DASH_NAMESPACE, ""].contains(&it.namespace())
    }

    pub(super) fn foreign(&self, it: &Element) -> Extensions {
        let attributes = (it.attributes.iter())
            .filter(|it| !["", self.namespace, DASH_NAMESPACE].contains(&&*it.name.namespace));
        Extensions {
            attributes: attributes.cloned().collect(),
            elements: it
                .elements()
                .filter(|it| !self.is_dash(it))
                .cloned()
                .collect(),
        }
    }

    pub(super) fn all<T>(
        &mut self,
        parent: &Element,
        name: &str,
        mut read: impl FnMut(&mut Self, &Element) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut items = Vec::new();
        for child in parent.children(name) {
            if self.is_dash(child) {
                items.push(read(self, child)?);
            }
        }
        items.shrink_to_fit();
        Ok(items)
    }

    pub(super) fn few<T>(
        &mut self,
        parent: &Element,
        name: &str,
        read: impl FnMut(&mut Self, &Element) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        if let Some(extra) = parent.children(name).nth(MAX_SIBLINGS) {
            let parent = parent.local();
            return Err(extra.error(format!(
                "more <{name}> in one <{parent}> than the limit of {MAX_SIBLINGS}"
            )));
        }
        self.all(parent, name, read)
    }
}

/// A duration that cannot be negative.
pub(super) fn length(it: &Element, attribute: &str) -> Result<Option<Nanos>, Error> {
    match it.get(attribute)? {
        Some(length) if length < Nanos::ZERO => {
            Err(it.error(format!("{}@{attribute} is negative", it.local())))
        }
        length => Ok(length),
    }
}
