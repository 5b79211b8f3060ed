//! One SNTP exchange (RFC 4330).

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use futures_util::{StreamExt, stream};
use tokio::net::UdpSocket;

use super::body::Body;
use crate::play::{Cause, Failure, Head, Request, ServerDate};
use crate::time::{Ntp, WallTime};
use crate::transport::blocking::Blocking;
use crate::transport::clock;

const PORT: u16 = 123;
const PACKET: usize = 48;
/// No leap warning, version 4, mode 3 (client).
const CLIENT: u8 = 0b00_100_011;
const ORIGINATE: usize = 24;
const TRANSMIT: usize = 40;

/// The player gives up on a silent server, so there is no timeout here.
pub async fn open(request: Request, blocking: Blocking) -> Result<(Head, Body), Failure> {
    let host = request.url.host_str().unwrap_or_default();
    let server = format!("{host}:{}", request.url.port().unwrap_or(PORT));
    let time = ask(server, &blocking)
        .await
        .map_err(|error| Cause::Network(error.to_string()))?;
    let head = Head {
        date: Some(ServerDate::exact(time)),
        ..Head::default()
    };
    Ok((head, stream::empty().boxed()))
}

async fn ask(server: String, blocking: &Blocking) -> io::Result<WallTime> {
    let server = blocking
        .look_up(server)
        .await?
        .next()
        .ok_or(io::ErrorKind::NotFound)?;
    let local = match server {
        SocketAddr::V4(_) => SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)),
        SocketAddr::V6(_) => SocketAddr::from((Ipv6Addr::UNSPECIFIED, 0)),
    };
    let socket = UdpSocket::bind(local).await?;
    socket.connect(server).await?;
    // The server echoes this field, which ties its answer to our question.
    let nonce = fastrand::u64(1..).to_be_bytes();
    let mut packet = [0; PACKET];
    packet[0] = CLIENT;
    packet[TRANSMIT..].copy_from_slice(&nonce);
    socket.send(&packet).await?;
    while socket.recv(&mut packet).await? < PACKET || packet[ORIGINATE..ORIGINATE + 8] != nonce {}

    let (leap, mode, stratum) = (packet[0] >> 6, packet[0] & 7, packet[1]);
    let stamp = packet
        .last_chunk()
        .map_or(0, |bytes| u64::from_be_bytes(*bytes));
    if leap == 3 || mode != 4 || !(1..16).contains(&stratum) || stamp == 0 {
        return Err(io::Error::other("the NTP server is not synchronised"));
    }
    Ok(Ntp(stamp).to_wall(clock::now()))
}
