//! The choice between broadcast and unicast, for a service that an announcement describes.

mod air;
mod map;
mod quality;
mod route;
mod router;
#[cfg(test)]
mod tests;

pub use air::{Air, Counters, Presence};
pub use map::{Map, Relation, Transport, Way};
pub use route::{Candidate, Detour, Outcome, Route, Router, Wanted};
pub use router::{Consumption, MbmsRouter, Usage};
