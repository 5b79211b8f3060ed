//! From a tree to well-formed text.

use std::collections::{BTreeMap, HashSet};

use super::{Element, Name, Node, XML_NAMESPACE};

/// Whether XML 1.0 can hold this character at all.
pub fn is_legal(character: char) -> bool {
    matches!(character, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// Makes text safe between tags and inside double quotes. Illegal characters become U+FFFD.
pub fn escape(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    push_escaped(&mut out, text, true);
    out
}

fn push_escaped(out: &mut String, text: &str, in_attribute: bool) {
    for character in text.chars() {
        match character {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '\r' => out.push_str("&#13;"),
            '"' if in_attribute => out.push_str("&quot;"),
            // A reader turns these into blanks unless they are references.
            '\n' if in_attribute => out.push_str("&#10;"),
            '\t' if in_attribute => out.push_str("&#9;"),
            _ if is_legal(character) => out.push(character),
            _ => out.push(char::REPLACEMENT_CHARACTER),
        }
    }
}

impl Element {
    /// An indented UTF-8 document with this as its root.
    pub fn to_document(&self) -> String {
        let declaration = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
        Writer::write(self, declaration, Some(0)) + "\n"
    }

    /// This element alone, with the namespaces that it uses and no added blanks.
    pub fn to_fragment(&self) -> String {
        Writer::write(self, "", None)
    }
}

struct Writer<'a> {
    out: String,
    /// By namespace. All are declared on the root.
    prefixes: BTreeMap<&'a str, String>,
    taken: HashSet<String>,
}

impl<'a> Writer<'a> {
    fn write(root: &'a Element, head: &str, indent: Option<usize>) -> String {
        let mut writer = Self {
            out: head.to_owned(),
            prefixes: BTreeMap::new(),
            taken: ["", "xml", "xmlns"].map(str::to_owned).into(),
        };
        writer.choose_prefixes(root);
        writer.element(root, None, indent);
        writer.out
    }

    fn choose_prefixes(&mut self, element: &'a Element) {
        let own = Some(&element.name).filter(|name| !name.prefix.is_empty());
        for name in own
            .into_iter()
            .chain(element.attributes.iter().map(|it| &it.name))
        {
            let namespace = &*name.namespace;
            if ["", XML_NAMESPACE].contains(&namespace) || self.prefixes.contains_key(namespace) {
                continue;
            }
            let mut prefix = name.prefix.clone();
            let mut serial = self.taken.len();
            while !self.taken.insert(prefix.clone()) {
                prefix = format!("ns{serial}");
                serial += 1;
            }
            self.prefixes.insert(namespace, prefix);
        }
        for child in element.elements() {
            self.choose_prefixes(child);
        }
    }

    fn prefixed(&self, name: &Name) -> Option<String> {
        let prefix = match &*name.namespace {
            XML_NAMESPACE => "xml",
            namespace => self.prefixes.get(namespace)?,
        };
        Some(format!("{prefix}:{}", name.local))
    }

    /// `outer` is the default namespace around the element, and `None` for the root.
    fn element(&mut self, element: &Element, outer: Option<&str>, indent: Option<usize>) {
        let prefixed = (self.prefixed(&element.name)).filter(|_| !element.name.prefix.is_empty());
        let inherited = outer.unwrap_or_default();
        let (tag, default) = match &prefixed {
            Some(tag) => (tag.as_str(), inherited),
            None => (element.local(), element.namespace()),
        };
        self.out.extend(["<", tag]);
        if default != inherited {
            push_attribute(&mut self.out, "xmlns", default);
        }
        if outer.is_none() {
            for (namespace, prefix) in &self.prefixes {
                push_attribute(&mut self.out, &format!("xmlns:{prefix}"), namespace);
            }
        }
        for (index, attribute) in element.attributes.iter().enumerate() {
            // Undeclared prefixes can leave two attributes with one name.
            if !element.attributes[..index]
                .iter()
                .any(|it| it.name == attribute.name)
            {
                let prefixed = self.prefixed(&attribute.name);
                let name = prefixed.as_ref().unwrap_or(&attribute.name.local);
                push_attribute(&mut self.out, name, &attribute.value);
            }
        }
        if element.nodes.is_empty() {
            return self.out.push_str("/>");
        }

        self.out.push('>');
        let has_text = element.nodes.iter().any(|it| matches!(it, Node::Text(_)));
        let indent = indent.filter(|_| !has_text);
        let inner = indent.map(|depth| depth + 1);
        for node in &element.nodes {
            self.new_line(inner);
            match node {
                Node::Element(child) => self.element(child, Some(default), inner),
                Node::Text(text) => push_escaped(&mut self.out, text, false),
            }
        }
        self.new_line(indent);
        self.out.extend(["</", tag, ">"]);
    }

    fn new_line(&mut self, indent: Option<usize>) {
        if let Some(depth) = indent {
            self.out.push('\n');
            self.out.extend(std::iter::repeat_n("  ", depth));
        }
    }
}

fn push_attribute(out: &mut String, name: &str, value: &str) {
    out.extend([" ", name, "=\""]);
    push_escaped(out, value, true);
    out.push('"');
}
