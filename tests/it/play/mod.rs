//! The source's decisions, on virtual time with real MPD and segment bytes.

mod adaptation;
mod bends;
pub mod channel;
mod events;
mod failover;
mod faults;
mod inband_mpd;
mod navigation;
pub mod rig;
mod service;
mod silence;
mod sync;
mod updates;

use gstlivedash::play::*;
use gstlivedash::time::Nanos;

use self::channel::*;
use self::rig::*;
