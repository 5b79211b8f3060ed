//! The integration tests, as one binary so that they are linked once.

// Clippy lifts these inside `#[test]` functions only, not in their helpers.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[cfg(feature = "broadcast")]
mod broadcast;
mod codecs;
mod documents;
mod encryption;
mod examples;
mod inspect;
mod mp4_boxes;
mod notifications;
mod operation;
mod package;
mod play;
mod promises;
mod recipes;
mod scte35;
mod simulation;
mod sink;
mod source;
mod store;
mod support;
