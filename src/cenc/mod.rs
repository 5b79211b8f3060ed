//! Common Encryption (ISO/IEC 23001-7): keys, the two ciphers, and the documents that bring keys.
//! The boxes are in `mp4`.

mod cipher;
pub mod clear_key;
pub mod cpix;
mod encryptor;
mod key;
pub mod systems;
#[cfg(test)]
mod tests;
mod usage;

pub use cipher::Cipher;
pub use encryptor::{Encryptor, IvCounter, derive_ivs, protection};
pub use key::{ContentKey, Key, parse_keys};
pub use usage::TrackFacts;
