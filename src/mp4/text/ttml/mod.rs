//! TTML documents: moved in time, cut to a span and joined.

mod timing;

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::cue::{Content, Cue};
use crate::media::{Error, Result};
use crate::mp4::limits;
use crate::time::Nanos;
use crate::xml::{self, Element, Name, Node};

/// `ttmlparse` looks for the declaration and for a literal `</tt>`.
const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
const EMPTY: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
    <tt xmlns=\"http://www.w3.org/ns/ttml\" xml:lang=\"\"><head/><body/></tt>";

/// A document as a cue, `shift` later and within `window`. `None` if it shows nothing there.
pub fn read(data: &[u8], shift: Nanos, window: Option<Range<Nanos>>) -> Result<Option<Cue>> {
    // The pictures of the image profile follow the document in its sample.
    let end = data
        .windows(5)
        .position(|bytes| bytes == b"</tt>")
        .map(|at| at + 5);
    let document = end.and_then(|end| data.get(..end)).unwrap_or(data);
    if document.trim_ascii().is_empty() {
        return Ok(None);
    }
    let root = xml::parse_keeping_blanks(document, &mut xml::Warnings::default())
        .map_err(|error| Error::new(format!("TTML: {error}")))?;
    if root.local() != "tt" {
        return Err(Error::new(format!(
            "TTML must have the root <tt>, not <{}>",
            root.local()
        )));
    }
    let window = window.unwrap_or(Nanos::ZERO..Nanos::MAX);
    let Some((_, shown)) = timing::cut_body(&root, shift, window) else {
        return Ok(None);
    };
    let content = Arc::new(Content::Ttml(root));
    Ok(Some(Cue {
        start: shown.start,
        end: shown.end,
        shift,
        content,
        size: document.len(),
    }))
}

/// One document with all that the cues show within `span`, even if that is nothing.
pub fn write(cues: &[&Cue], span: Range<Nanos>) -> Bytes {
    join(cues, span).map_or(Bytes::from_static(EMPTY.as_bytes()), to_bytes)
}

/// `ttmlparse` shows nothing of a document that has no region, so this spells out the default one.
pub fn write_for_parser(cue: &Cue, span: Range<Nanos>) -> Option<Bytes> {
    let mut root = join(&[cue], span)?;
    let named = |local| Element::new(root.namespace(), local);
    let region = named("region").with_in(xml::XML_NAMESPACE, "xml:id", Some("default-region"));
    let layout = named("layout").with_child(region);
    if let Some(Node::Element(head)) = root.nodes.first_mut()
        && head
            .child("layout")
            .and_then(|layout| layout.child("region"))
            .is_none()
    {
        head.nodes.retain(|node| !is_layout(node));
        head.nodes.push(Node::Element(layout));
    }
    Some(to_bytes(root))
}

fn to_bytes(root: Element) -> Bytes {
    [DECLARATION, &root.to_fragment()].concat().into()
}

fn join(cues: &[&Cue], span: Range<Nanos>) -> Option<Element> {
    let mut parts = cues.iter().filter_map(|cue| {
        let Content::Ttml(root) = &*cue.content else {
            return None;
        };
        let window = span.start.max(cue.start)..span.end.min(cue.end);
        Some((root, timing::cut_body(root, cue.shift, window)?.0))
    });
    let (first, mut body) = parts.next()?;
    let named = |local| Element::new(first.namespace(), local);
    let mut head = first
        .child("head")
        .cloned()
        .unwrap_or_else(|| named("head"));
    for (index, (root, mut more)) in parts.take(limits::SIMULTANEOUS_CUES - 1).enumerate() {
        if index == 0 {
            body = named("body").with_child(as_division(body));
        }
        let prefix = format!("d{}-", index + 2);
        let own_head = root
            .child("head")
            .filter(|&head| Some(head) != first.child("head"));
        rename_ids(&mut more, &prefix, own_head.is_some());
        body.nodes.push(Node::Element(as_division(more)));
        for section in own_head.into_iter().flat_map(Element::elements) {
            add_definitions(&mut head, section, &prefix);
        }
    }
    let mut root = Element {
        attributes: first.attributes.clone(),
        ..named("tt")
    }
    .with_children([head, body]);
    // The times are now media times, whatever they were.
    root.attributes.retain(|attribute| {
        !matches!(
            &*attribute.name.local,
            "timeBase" | "clockMode" | "dropMode" | "markerMode"
        )
    });
    drop_prefixes(&mut root, first.namespace());
    Some(root)
}

fn as_division(body: Element) -> Element {
    Element {
        name: Arc::new(Name::new(body.namespace(), "div")),
        ..body
    }
}

/// Adds another document's styles or regions under new ids.
fn add_definitions(head: &mut Element, section: &Element, prefix: &str) {
    let mut section = section.clone();
    rename_ids(&mut section, prefix, true);
    let existing = children_mut(head).find(|it| it.local() == section.local());
    match (existing, section.local()) {
        (Some(existing), "styling" | "layout") => existing.nodes.append(&mut section.nodes),
        (None, "styling" | "layout") => {
            // Styling comes before layout.
            let layout = head.nodes.iter().position(is_layout);
            head.nodes
                .insert(layout.unwrap_or(head.nodes.len()), Node::Element(section));
        }
        _ => {}
    }
}

fn is_layout(node: &Node) -> bool {
    matches!(node, Node::Element(it) if it.local() == "layout")
}

fn rename_ids(element: &mut Element, prefix: &str, references: bool) {
    for attribute in &mut element.attributes {
        let local = attribute.name.local.as_str();
        let is_reference =
            attribute.name.namespace.is_empty() && matches!(local, "style" | "region");
        if local == "id" || (references && is_reference) {
            let ids: Vec<_> = attribute
                .value
                .split_whitespace()
                .map(|id| [prefix, id].concat())
                .collect();
            attribute.value = ids.join(" ");
        }
    }
    children_mut(element).for_each(|child| rename_ids(child, prefix, references));
}

/// Makes `namespace` the default one, since players look for elements by their bare names.
fn drop_prefixes(element: &mut Element, namespace: &str) {
    if element.namespace() == namespace && !element.name.prefix.is_empty() {
        element.name = Arc::new(Name::new(namespace, element.local()));
    }
    children_mut(element).for_each(|child| drop_prefixes(child, namespace));
}

fn children_mut(element: &mut Element) -> impl Iterator<Item = &mut Element> {
    element.nodes.iter_mut().filter_map(|node| match node {
        Node::Element(child) => Some(child),
        Node::Text(_) => None,
    })
}
