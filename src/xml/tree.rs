//! An XML document as a tree, with namespaces resolved.

use std::sync::Arc;

use super::Position;

/// An element's or attribute's name. Equality ignores the prefix, which is only a spelling.
#[derive(Clone, Debug, Default, Eq)]
pub struct Name {
    /// Empty for no namespace.
    pub namespace: Arc<str>,
    /// The prefix that the writer prefers. Empty for none.
    pub prefix: String,
    pub local: String,
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.local == other.local && self.namespace == other.namespace
    }
}

impl Name {
    /// `name` is `local` or `prefix:local`.
    pub fn new(namespace: &str, name: &str) -> Self {
        let (prefix, local) = name.split_once(':').unwrap_or(("", name));
        Self {
            namespace: namespace.into(),
            prefix: prefix.to_owned(),
            local: local.to_owned(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attribute {
    pub name: Arc<Name>,
    pub value: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Node {
    Element(Element),
    Text(String),
}

/// Equality ignores the position.
#[derive(Clone, Debug, Default, Eq)]
pub struct Element {
    pub name: Arc<Name>,
    pub attributes: Vec<Attribute>,
    /// Blanks that only indent child elements are not kept.
    pub nodes: Vec<Node>,
    pub position: Position,
}

impl PartialEq for Element {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.attributes == other.attributes && self.nodes == other.nodes
    }
}

/// Looking things up. Names match by their local part, because real documents misplace namespaces.
impl Element {
    pub fn local(&self) -> &str {
        &self.name.local
    }

    pub fn namespace(&self) -> &str {
        &self.name.namespace
    }

    /// The attribute of this name. One with no namespace comes before one that has any.
    pub fn attribute(&self, local: &str) -> Option<&str> {
        self.attributes
            .iter()
            .filter(|attribute| attribute.name.local == local)
            .min_by_key(|attribute| !attribute.name.namespace.is_empty())
            .map(|attribute| attribute.value.as_str())
    }

    pub fn elements(&self) -> impl Iterator<Item = &Element> {
        self.nodes.iter().filter_map(|node| match node {
            Node::Element(element) => Some(element),
            Node::Text(_) => None,
        })
    }

    pub fn children<'a>(&'a self, local: &'a str) -> impl Iterator<Item = &'a Element> {
        self.elements().filter(move |child| child.local() == local)
    }

    pub fn child(&self, local: &str) -> Option<&Element> {
        self.elements().find(|child| child.local() == local)
    }

    /// The text directly inside, exactly.
    pub fn raw_text(&self) -> String {
        let pieces = self.nodes.iter().filter_map(|node| match node {
            Node::Text(text) => Some(text.as_str()),
            Node::Element(_) => None,
        });
        pieces.collect()
    }

    /// The text directly inside, without the blanks around it.
    pub fn text(&self) -> String {
        self.raw_text().trim().to_owned()
    }
}

/// Building.
impl Element {
    /// `name` is `local` or `prefix:local`.
    pub fn new(namespace: &str, name: &str) -> Self {
        Self {
            name: Arc::new(Name::new(namespace, name)),
            ..Self::default()
        }
    }

    /// Adds an attribute in no namespace.
    pub fn with(self, name: &str, value: impl ToString) -> Self {
        self.with_in("", name, Some(value))
    }

    pub fn with_some(self, name: &str, value: Option<impl ToString>) -> Self {
        self.with_in("", name, value)
    }

    pub fn with_in(mut self, namespace: &str, name: &str, value: Option<impl ToString>) -> Self {
        self.attributes.extend(value.map(|value| Attribute {
            name: Arc::new(Name::new(namespace, name)),
            value: value.to_string(),
        }));
        self
    }

    pub fn with_text(mut self, text: impl ToString) -> Self {
        let text = text.to_string();
        if !text.is_empty() {
            self.nodes.push(Node::Text(text));
        }
        self
    }

    pub fn with_child(self, child: Element) -> Self {
        self.with_children([child])
    }

    pub fn with_children(mut self, children: impl IntoIterator<Item = Element>) -> Self {
        self.nodes.extend(children.into_iter().map(Node::Element));
        self
    }

    pub fn with_extensions(mut self, extensions: &Extensions) -> Self {
        self.attributes.extend_from_slice(&extensions.attributes);
        self.with_children(extensions.elements.iter().cloned())
    }
}

/// What a typed model does not know, kept so that it can be written again.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Extensions {
    pub attributes: Vec<Attribute>,
    pub elements: Vec<Element>,
}

impl Extensions {
    /// The attributes and children of `element` that are not named in the two lists.
    pub fn of(element: &Element, attributes: &[&str], children: &[&str]) -> Self {
        let unknown_attribute = |it: &&Attribute| !attributes.contains(&it.name.local.as_str());
        let unknown_child = |it: &&Element| !children.contains(&it.local());
        Self {
            attributes: (element.attributes.iter().filter(unknown_attribute).cloned()).collect(),
            elements: element.elements().filter(unknown_child).cloned().collect(),
        }
    }
}
