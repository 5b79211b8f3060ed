//! XML for every document of the plugin: decoding, limits, a tree, typed values and writing.

mod error;
mod tree;

pub use error::{Error, Position, Warnings};
pub use tree::{Attribute, Element, Extensions, Name, Node};
