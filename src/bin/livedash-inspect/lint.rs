//! Common breaches of the MPD schema that this project's reader takes but other players may not.

use gstlivedash::package::is_language;
use gstlivedash::xml::{Attribute, Element, Error, Warnings};

pub fn faults(root: &Element) -> Warnings {
    let mut faults = Warnings::default();
    visit(root, &mut faults);
    faults
}

fn visit(element: &Element, faults: &mut Warnings) {
    for Attribute { name, value } in element
        .attributes
        .iter()
        .filter(|it| it.name.namespace.is_empty())
    {
        if let Some(fault) = fault(element.local(), &name.local, value.trim()) {
            let cause = format!("{}@{} {value:?} {fault}", element.local(), name.local);
            faults.push(Error::new(element.position, cause));
        }
    }
    element.elements().for_each(|child| visit(child, faults));
}

fn fault(element: &str, attribute: &str, value: &str) -> Option<&'static str> {
    match (element, attribute) {
        ("AdaptationSet" | "ContentComponent", "id") if value.parse::<u32>().is_err() => {
            Some("is not a number")
        }
        ("AdaptationSet" | "ContentComponent", "lang") if !is_language(value) => {
            Some("is not a language tag")
        }
        ("Representation", "id") if value.contains(char::is_whitespace) => Some("holds a blank"),
        ("ContentProtection", "default_KID") => Some("lacks its namespace, urn:mpeg:cenc:2013"),
        _ => None,
    }
}
