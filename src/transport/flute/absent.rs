//! Stands in for the sessions in a build without them, so that the elements need no `cfg`.

use std::net::{IpAddr, SocketAddr};

use super::{Error, Inbox, Sending, SentCounters};
use crate::announce::Session;
use crate::package::broadcast::Transmission;

pub enum Receiver {}

impl Receiver {
    pub fn open(_: &Session, _: Option<&str>, _: Inbox) -> Result<Self, Error> {
        Err(Error::Unsupported)
    }
}

pub enum Sender {}

impl Sender {
    pub fn open(_: SocketAddr, _: u8, _: Option<&str>, _: Sending) -> Result<Self, Error> {
        Err(Error::Unsupported)
    }

    pub fn source(&self) -> IpAddr {
        match *self {}
    }

    pub fn send(&self, _: Transmission) {}

    pub fn stop(&self) {}

    pub fn is_drained(&self) -> bool {
        match *self {}
    }

    pub fn counters(&self) -> SentCounters {
        match *self {}
    }

    pub fn take_warning(&self) -> Option<String> {
        match *self {}
    }
}
