//! MPD patches (ISO/IEC 23009-1, 5.15): the operations of RFC 5261, with a small part of XPath.

use std::sync::Arc;

use crate::time::WallTime;
use crate::xml::{self, Attribute, Element, Error, Name, Node, Warnings};

/// Each operation may look at all children of an element.
const MAX_OPERATIONS: usize = 4096;

/// The MPD that `patch` makes of `mpd`.
pub fn apply_patch(mpd: &[u8], patch: &[u8]) -> Result<String, Error> {
    let mut root = xml::parse(mpd, &mut Warnings::default())?;
    let patch = xml::parse(patch, &mut Warnings::default())?;
    patch.expect_root("Patch", "an MPD patch")?;
    let original: WallTime = patch.require("originalPublishTime")?;
    if root.get("publishTime")? != Some(original) || patch.string("mpdId") != root.string("id") {
        return Err(patch.error("it is meant for another MPD"));
    } else if let Some(extra) = patch.elements().nth(MAX_OPERATIONS) {
        return Err(extra.error(format!(
            "it has more operations than the limit of {MAX_OPERATIONS}"
        )));
    }
    let namespaces = [patch.name.namespace.clone(), root.name.namespace.clone()];
    for operation in patch.elements() {
        let mut operation = operation.clone();
        adopt(&mut operation, &namespaces);
        carry_out(&operation, &mut root).map_err(|why| operation.error(why))?;
    }
    set_attribute(
        &mut root,
        "publishTime",
        Some(patch.require("publishTime")?),
    );
    Ok(root.to_document())
}

/// Packagers write new content in the patch's own namespace, and mean the MPD's.
fn adopt(element: &mut Element, namespaces @ [patch, mpd]: &[Arc<str>; 2]) {
    if element.name.namespace == *patch {
        element.name = Arc::new(Name::new(mpd, element.local()));
    }
    for node in &mut element.nodes {
        if let Node::Element(child) = node {
            adopt(child, namespaces);
        }
    }
}

fn carry_out(operation: &Element, root: &mut Element) -> Result<(), &'static str> {
    const NO_MATCH: &str = "its selector does not match exactly one place";
    let mut steps = steps(operation.attribute("sel").unwrap_or_default());
    let last = steps.pop_if(|it| it.starts_with('@') || *it == "text()");
    let (Some(first), ..xml::MAX_DEPTH) = (steps.first(), steps.len()) else {
        return Err(NO_MATCH);
    };
    if local(first.split('[').next().unwrap_or_default()) != root.local() {
        return Err(NO_MATCH);
    }
    let (kind, position) = (operation.local(), operation.attribute("pos"));
    let added = operation.attribute("type").filter(|_| kind == "add");
    let is_inside =
        last.is_some() || (kind == "add" && !matches!(position, Some("before" | "after")));
    // What is done beside an element, or to all of it, is done among its parent's children.
    let own = steps.pop_if(|_| !is_inside);
    let mut element = root;
    for step in steps.iter().skip(1) {
        let index = find(element, step).ok_or(NO_MATCH)?;
        let Some(Node::Element(child)) = element.nodes.get_mut(index) else {
            return Err(NO_MATCH);
        };
        element = child;
    }
    if let Some(name) = last.or(added).and_then(|it| it.strip_prefix('@')) {
        let value = (kind != "remove").then(|| operation.text());
        set_attribute(element, local(name), value);
        return Ok(());
    }
    let own = own
        .map(|step| find(element, step).ok_or(NO_MATCH))
        .transpose()?;
    let count = element.nodes.len();
    let place = match (kind, own, position) {
        ("replace" | "remove", None, _) => 0..count,
        ("replace" | "remove", Some(at), _) => at..at + 1,
        ("add", Some(at), Some("before")) => at..at,
        ("add", Some(at), _) => at + 1..at + 1,
        ("add", None, Some("prepend")) => 0..0,
        ("add", None, _) => count..count,
        _ => return Err("it is not add, replace or remove"),
    };
    element.nodes.splice(place, operation.nodes.iter().cloned());
    Ok(())
}

/// The steps of a path. A slash within a predicate, as in a scheme's URI, does not end one.
fn steps(path: &str) -> Vec<&str> {
    let mut quote = None;
    let is_border = |character: char| {
        if quote.take_if(|it| *it == character).is_none() && matches!(character, '\'' | '"') {
            quote.get_or_insert(character);
        }
        character == '/' && quote.is_none()
    };
    let steps = path
        .split(is_border)
        .map(str::trim)
        .filter(|it| !it.is_empty());
    steps.take(xml::MAX_DEPTH + 1).collect()
}

fn local(name: &str) -> &str {
    name.rsplit(':').next().unwrap_or(name).trim()
}

/// The index of the one child that a step such as `S`, `S[2]` or `Period[@id='a']` names.
fn find(parent: &Element, step: &str) -> Option<usize> {
    let (name, predicate) = match step.split_once('[') {
        Some((name, rest)) => (name, rest.strip_suffix(']')?.trim()),
        None => (step, ""),
    };
    let wanted = predicate
        .strip_prefix('@')
        .and_then(|it| it.split_once('='));
    let mut found = parent.nodes.iter().enumerate().filter_map(|(index, node)| {
        let Node::Element(child) = node else {
            return None;
        };
        let has = |(attribute, value): (&str, &str)| {
            child.attribute(local(attribute)) == Some(value.trim().trim_matches(['\'', '"']))
        };
        (child.local() == local(name) && wanted.is_none_or(has)).then_some(index)
    });
    match predicate {
        _ if predicate.is_empty() || wanted.is_some() => {
            found.next().filter(|_| found.next().is_none())
        }
        "last()" => found.next_back(),
        number => found.nth(number.parse::<usize>().ok()?.checked_sub(1)?),
    }
}

fn set_attribute(element: &mut Element, local: &str, value: Option<String>) {
    let old = element
        .attributes
        .iter()
        .position(|it| it.name.local == local);
    let name = match old {
        Some(index) => element.attributes.remove(index).name,
        None => Arc::new(Name::new("", local)),
    };
    element
        .attributes
        .extend(value.map(|value| Attribute { name, value }));
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mpd(time: u8, content: &str) -> String {
        format!(
            r#"<MPD xmlns="urn:mpd" id="m" publishTime="2026-01-01T00:00:0{time}Z">{content}</MPD>"#
        )
    }

    fn patched(original: u8, operations: &str) -> Result<String, Error> {
        let before = mpd(1, r#"<P id="a/b"><S d="1"/><S d="2"/></P><P id="c">x</P>"#);
        let patch = format!(
            r#"<Patch xmlns="urn:patch" mpdId="m" originalPublishTime="2026-01-01T00:00:0{original}.0+00:00" publishTime="2026-01-01T00:00:02Z">{operations}</Patch>"#
        );
        apply_patch(before.as_bytes(), patch.as_bytes())
    }

    #[test]
    fn each_operation_changes_the_place_that_it_selects() {
        let (one, two, new) = (r#"<S d="1"/>"#, r#"<S d="2"/>"#, r#"<S d="9"/>"#);
        for (operation, first, second) in [
            (
                r#"<add sel="/MPD/P[@id='a/b']">N</add>"#,
                &[one, two, new][..],
                "x",
            ),
            (
                r#"<add sel="/MPD/P[1]" pos="prepend">N</add>"#,
                &[new, one, two],
                "x",
            ),
            (
                r#"<add sel="/MPD/P[1]/S[2]" pos="before">N</add>"#,
                &[one, new, two],
                "x",
            ),
            (
                r#"<add sel="/m:MPD/m:P[1]/S[last()]" pos="after">N</add>"#,
                &[one, two, new],
                "x",
            ),
            (
                r#"<add sel="/MPD/P[1]/S[1]" type="@r">3</add>"#,
                &[r#"<S d="1" r="3"/>"#, two],
                "x",
            ),
            (
                r#"<replace sel="/MPD/P[1]/S[@d=1]">N</replace>"#,
                &[new, two],
                "x",
            ),
            (
                r#"<replace sel="/MPD/P[1]/S[2]/@d">9</replace>"#,
                &[one, new],
                "x",
            ),
            (
                r#"<replace sel='/MPD/P[@id="c"]/text()'>y</replace>"#,
                &[one, two],
                "y",
            ),
            (r#"<remove sel="/MPD/P[1]/S[1]"/>"#, &[two], "x"),
            (r#"<remove sel="/MPD/P[1]/S[1]/@d"/>"#, &["<S/>", two], "x"),
        ] {
            let tree = |text: String| xml::parse(text.as_bytes(), &mut Warnings::default());
            let expected = format!(
                r#"<P id="a/b">{}</P><P id="c">{second}</P>"#,
                first.concat()
            );
            let got = patched(1, &operation.replace('N', new)).unwrap();
            assert_eq!(tree(got), tree(mpd(2, &expected)), "{operation}");
        }
    }

    #[test]
    fn a_patch_that_does_not_fit_is_refused() {
        let many = r#"<add sel="/MPD"/>"#.repeat(MAX_OPERATIONS + 1);
        for (original, operations, why) in [
            (0, "", "another MPD"),
            (1, r#"<remove sel="/MPD/P"/>"#, "exactly one"),
            (1, r#"<remove sel="/MPD/P[3]"/>"#, "exactly one"),
            (1, r#"<remove sel="/MPD/P[0]"/>"#, "exactly one"),
            (1, r#"<remove sel="/MPD"/>"#, "exactly one"),
            (1, r#"<remove/>"#, "exactly one"),
            (1, r#"<move sel="/MPD/P[1]"/>"#, "not add"),
            (1, &many, "limit"),
        ] {
            let error = patched(original, operations).unwrap_err();
            assert!(error.cause.contains(why), "{error}");
        }
    }
}
