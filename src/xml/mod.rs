//! XML for every document of the plugin: decoding, limits, a tree, typed values and writing.
//!
//! No entity other than XML's own five is ever expanded, and nothing outside is ever read.

mod decode;
mod error;
mod namespaces;
mod read;
#[cfg(test)]
mod tests;
mod tree;
mod value;
mod write;

pub use decode::decode;
pub use error::{Error, Position, Warnings};
pub use read::{parse, parse_keeping_blanks, root_name};
pub use tree::{Attribute, Element, Extensions, Name, Node};
pub use value::{Value, decode_base64, encode_base64};
pub use write::{escape, is_legal};

pub const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";

pub const MAX_BYTES: usize = 32 << 20;
pub const MAX_DEPTH: usize = 64;
/// Elements and attributes together. This, more than the size, bounds the tree's memory.
pub const MAX_ITEMS: usize = 2_000_000;
pub const MAX_ATTRIBUTES: usize = 128;
/// A namespace is stated once but written again with every fragment that uses it.
pub const MAX_NAMESPACE_BYTES: usize = 256;
