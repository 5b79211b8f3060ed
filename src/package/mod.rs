//! The sink's decisions: where to cut, which Periods there are, and which events go where.

mod output;

pub use output::{Body, Content, File, FileKind, Output};
