//! Which namespace each prefix stands for, at one place in a document.

use std::collections::HashMap;
use std::sync::Arc;

use super::{MAX_NAMESPACE_BYTES, Name, XML_NAMESPACE};

pub(super) struct Namespaces {
    /// For each prefix, its bindings from the outermost to the innermost.
    bindings: HashMap<String, Vec<Arc<str>>>,
    /// Names repeat all through a document, so they are shared. Attributes come second.
    known: [HashMap<String, Arc<Name>>; 2],
}

impl Namespaces {
    pub fn new() -> Self {
        Self {
            bindings: HashMap::from([("xml".to_owned(), vec![XML_NAMESPACE.into()])]),
            known: Default::default(),
        }
    }

    /// The prefix that an attribute of this name declares, if it declares one.
    pub fn declared_by(attribute: &str) -> Option<&str> {
        match attribute {
            "xmlns" => Some(""),
            _ => attribute.strip_prefix("xmlns:"),
        }
    }

    pub fn bind(&mut self, prefix: &str, namespace: &str) -> Result<(), String> {
        if namespace.len() > MAX_NAMESPACE_BYTES {
            return Err(format!(
                "a namespace is longer than the limit of {MAX_NAMESPACE_BYTES} bytes"
            ));
        }
        let stack = self.bindings.entry(prefix.to_owned()).or_default();
        stack.push(namespace.trim().into());
        Ok(())
    }

    pub fn unbind(&mut self, prefix: &str) {
        self.bindings.get_mut(prefix).and_then(Vec::pop);
    }

    /// An undeclared prefix gives a name with that prefix and no namespace.
    pub fn resolve(&mut self, written: &str, attribute: bool) -> Result<Arc<Name>, String> {
        let (prefix, local) = written.split_once(':').unwrap_or(("", written));
        let bound = (self.bindings.get(prefix))
            .and_then(|stack| stack.last())
            .filter(|_| !(attribute && prefix.is_empty()));
        let known = &mut self.known[usize::from(attribute)];
        if let Some(name) = known.get(written)
            && *name.namespace == *bound.map_or("", |namespace| namespace)
        {
            return Ok(name.clone());
        }
        if !written.splitn(2, ':').all(is_name) {
            return Err(format!("{written:?} is not a valid name"));
        }
        let name = Arc::new(Name {
            namespace: bound.cloned().unwrap_or_default(),
            prefix: prefix.to_owned(),
            local: local.to_owned(),
        });
        known.insert(written.to_owned(), name.clone());
        Ok(name)
    }
}

fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && (text.chars()).all(|c| c.is_alphanumeric() || matches!(c, '_' | '-' | '.' | '·'))
}
