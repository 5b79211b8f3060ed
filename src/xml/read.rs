//! From text to a tree, within the limits.

use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::namespaces::Namespaces;
use super::{
    Attribute, Element, Error, MAX_ATTRIBUTES, MAX_BYTES, MAX_DEPTH, MAX_ITEMS, Node, Position,
    Warnings, decode,
};

/// Reads a document and returns its root.
pub fn parse(bytes: &[u8], warnings: &mut Warnings) -> Result<Element, Error> {
    build(bytes, Builder::new(warnings, false))
}

/// Like [`parse`], for documents in which a blank between two elements is part of the text.
pub fn parse_keeping_blanks(bytes: &[u8], warnings: &mut Warnings) -> Result<Element, Error> {
    build(bytes, Builder::new(warnings, true))
}

fn build(bytes: &[u8], mut builder: Builder) -> Result<Element, Error> {
    if bytes.len() > MAX_BYTES {
        let limit = MAX_BYTES >> 20;
        let cause = format!("the document is larger than the limit of {limit} MiB");
        return Err(Error::unplaced(cause));
    }
    let text = decode(bytes, builder.warnings)?;
    // Writers in C sometimes store their string's terminator.
    let text = text.trim_end_matches('\0');
    let mut cursor = Cursor::new(text);
    if let Some(offset) = text.find('\0') {
        return Err(Error::new(
            cursor.at(offset),
            "a zero byte; this is not XML",
        ));
    }

    let mut reader = Reader::from_str(text);
    loop {
        let offset = reader.buffer_position() as usize;
        let event = reader
            .read_event()
            .map_err(|cause| Error::new(cursor.at(reader.error_position() as usize), cause))?;
        let position = cursor.at(offset);
        if let Event::Start(tag) | Event::Empty(tag) = &event
            && let Some((within, cause)) = flaw_in_tag(tag)
        {
            return Err(Error::new(cursor.at(offset + 1 + within), cause));
        }
        let outcome = match event {
            Event::Start(tag) => builder.open(&tag, position),
            Event::Empty(tag) => builder.open(&tag, position).map(|()| builder.close()),
            Event::End(_) => {
                builder.close();
                Ok(())
            }
            Event::Text(text) => builder.text(&text),
            Event::CData(text) => builder.text(&text),
            Event::GeneralRef(name) => reference(&name).and_then(|text| builder.text(&text)),
            Event::Decl(_) | Event::PI(_) | Event::Comment(_) | Event::DocType(_) => Ok(()),
            Event::Eof => return builder.finish(position),
        };
        outcome.map_err(|cause| Error::new(position, cause))?;
    }
}

/// The local name of the root, if the bytes begin like XML. The rest may be cut or broken.
pub fn root_name(bytes: &[u8]) -> Option<String> {
    let (encoding, body) = decode::detect(bytes).ok()?;
    let head = body.get(..64 << 10).unwrap_or(body);
    let (text, _) = encoding.decode_without_bom_handling(head);
    let mut reader = Reader::from_str(&text);
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) | Event::Empty(tag) => {
                return tag.name().0.rsplit(':').next().map(str::to_owned);
            }
            Event::Text(text) if text.trim().is_empty() => {}
            Event::Decl(_) | Event::PI(_) | Event::Comment(_) | Event::DocType(_) => {}
            _ => return None,
        }
    }
}

/// Finds positions in one pass, as long as the offsets rise.
struct Cursor<'a> {
    text: &'a [u8],
    offset: usize,
    position: Position,
}

impl<'a> Cursor<'a> {
    fn new(text: &'a str) -> Self {
        Self {
            text: text.as_bytes(),
            offset: 0,
            position: Position::START,
        }
    }

    fn at(&mut self, offset: usize) -> Position {
        if let Some(passed) = self.text.get(self.offset..offset) {
            self.position.advance(passed);
            self.offset = offset;
        }
        self.position
    }
}

/// What the tokenizer lets through although it means that a quote or a blank is missing.
fn flaw_in_tag(tag: &str) -> Option<(usize, &'static str)> {
    let mut quote = None;
    let mut just_closed = false;
    for (offset, byte) in tag.bytes().enumerate() {
        if just_closed && !byte.is_ascii_whitespace() {
            return Some((offset, "a blank must follow an attribute's closing quote"));
        }
        just_closed = quote == Some(byte);
        match (byte, quote) {
            (b'<', _) => return Some((offset, "'<' inside a tag; is a quote or '>' missing?")),
            (b'"' | b'\'', None) => quote = Some(byte),
            _ if just_closed => quote = None,
            _ => {}
        }
    }
    None
}

fn reference(name: &BytesRef) -> Result<String, String> {
    if let Some(character) = name.resolve_char_ref().map_err(|cause| cause.to_string())? {
        return Ok(character.into());
    }
    let name: &str = name;
    quick_xml::escape::resolve_xml_entity(name)
        .map(str::to_owned)
        .ok_or_else(|| format!("the entity &{name}; is not one of XML's own, and is not expanded"))
}

struct Open {
    element: Element,
    prefixes: Vec<String>,
    /// Text since the last child.
    text: String,
}

impl Open {
    fn flush_text(&mut self) {
        if !self.text.is_empty() {
            let text = std::mem::take(&mut self.text);
            self.element.nodes.push(Node::Text(text));
        }
    }
}

struct Builder<'a> {
    open: Vec<Open>,
    root: Option<Element>,
    namespaces: Namespaces,
    items: usize,
    keep_blanks: bool,
    warnings: &'a mut Warnings,
}

impl<'a> Builder<'a> {
    fn new(warnings: &'a mut Warnings, keep_blanks: bool) -> Self {
        Self {
            open: Vec::new(),
            root: None,
            namespaces: Namespaces::new(),
            items: 0,
            keep_blanks,
            warnings,
        }
    }

    fn open(&mut self, tag: &BytesStart, position: Position) -> Result<(), String> {
        if self.root.is_some() {
            return Err("a second root element".into());
        }
        if self.open.len() >= MAX_DEPTH {
            return Err(format!(
                "elements nest deeper than the limit of {MAX_DEPTH}"
            ));
        }
        let written = written_attributes(tag)?;
        self.items += 1 + written.len();
        if self.items > MAX_ITEMS {
            return Err(format!(
                "more elements and attributes than the limit of {MAX_ITEMS}"
            ));
        }

        let mut prefixes = Vec::new();
        for (name, value) in &written {
            if let Some(prefix) = Namespaces::declared_by(name) {
                self.namespaces.bind(prefix, value)?;
                prefixes.push(prefix.to_owned());
            }
        }
        let mut attributes = Vec::with_capacity(written.len() - prefixes.len());
        for (name, value) in written {
            if Namespaces::declared_by(name).is_none() {
                let name = self.namespaces.resolve(name, true)?;
                attributes.push(Attribute { name, value });
            }
        }
        let name = self.namespaces.resolve(tag.name().0, false)?;
        for name in attributes.iter().map(|it| &it.name).chain([&name]) {
            if !name.prefix.is_empty() && name.namespace.is_empty() {
                let cause = format!("the prefix {:?} is not declared", name.prefix);
                self.warnings.push(Error::new(position, cause));
            }
        }

        self.open.push(Open {
            element: Element {
                name,
                attributes,
                nodes: Vec::new(),
                position,
            },
            prefixes,
            text: String::new(),
        });
        Ok(())
    }

    /// The tokenizer has already matched the end tag with its start.
    fn close(&mut self) {
        let Some(mut closed) = self.open.pop() else {
            return;
        };
        closed.flush_text();
        for prefix in &closed.prefixes {
            self.namespaces.unbind(prefix);
        }
        let mut element = closed.element;
        let blank = |node: &Node| matches!(node, Node::Text(text) if text.trim_ascii().is_empty());
        let is_element = |node: &Node| matches!(node, Node::Element(_));
        let nodes = &mut element.nodes;
        if !self.keep_blanks
            && nodes.iter().any(is_element)
            && nodes.iter().all(|it| is_element(it) || blank(it))
        {
            nodes.retain(is_element);
        }
        nodes.shrink_to_fit();
        match self.open.last_mut() {
            Some(parent) => {
                parent.flush_text();
                parent.element.nodes.push(Node::Element(element));
            }
            None => self.root = Some(element),
        }
    }

    fn text(&mut self, text: &str) -> Result<(), String> {
        match self.open.last_mut() {
            Some(open) => open.text.push_str(text),
            // The end-of-file mark of DOS editors, and a byte-order mark that was added twice.
            None if text
                .chars()
                .all(|c| c.is_whitespace() || "\x1a\u{feff}".contains(c)) => {}
            None if self.root.is_some() => return Err("text after the root element".into()),
            None => return Err("text before the first element; this is not XML".into()),
        }
        Ok(())
    }

    fn finish(self, end: Position) -> Result<Element, Error> {
        let cause = match self.open.last() {
            Some(Open { element, .. }) => format!(
                "the document ends inside <{}>, which opens on line {}",
                element.local(),
                element.position.line
            ),
            None => "the document is empty".to_owned(),
        };
        self.root.ok_or_else(|| Error::new(end, cause))
    }
}

fn written_attributes<'a>(tag: &'a BytesStart) -> Result<Vec<(&'a str, String)>, String> {
    let element = tag.name().0;
    let mut written = Vec::new();
    for attribute in tag.attributes() {
        if written.len() >= MAX_ATTRIBUTES {
            return Err(format!(
                "<{element}> has more attributes than the limit of {MAX_ATTRIBUTES}"
            ));
        }
        let attribute = attribute.map_err(|cause| format!("in <{element}>: {cause}"))?;
        let name = attribute.key.0;
        let value = attribute
            .normalized_value(XmlVersion::Implicit1_0)
            .map_err(|cause| format!("{element}@{name}: {cause} (a plain & is written &amp;)"))?;
        written.push((name, value.into_owned()));
    }
    Ok(written)
}
