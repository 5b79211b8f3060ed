//! UDP sockets for unicast and multicast, on a chosen interface.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use socket2::{Domain, Protocol, Socket, Type};

use super::Error;

/// Holds a segment that arrives while the receiving thread is not running. The system may give less.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;

#[derive(Clone, Copy)]
struct Interface {
    address: IpAddr,
    index: u32,
}

/// `wanted` is an interface's name or one of its addresses. With none, the system chooses.
fn interface(wanted: Option<&str>, peer: SocketAddr) -> Result<Interface, Error> {
    let Some(wanted) = wanted else {
        let address = match peer {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        return Ok(Interface { address, index: 0 });
    };
    let all = if_addrs::get_if_addrs().unwrap_or_default();
    let of_family = all.iter().filter(|it| it.ip().is_ipv4() == peer.is_ipv4());
    let mut named = of_family.filter(|it| it.name == wanted || wanted.parse() == Ok(it.ip()));
    let found = named
        .next()
        .ok_or_else(|| Error::Interface(wanted.to_owned()))?;
    Ok(Interface {
        address: found.ip(),
        index: found.index.unwrap_or(0),
    })
}

pub fn cannot(action: &'static str, address: SocketAddr) -> impl Fn(io::Error) -> Error {
    move |cause| Error::Socket {
        action,
        address,
        cause,
    }
}

fn udp(peer: SocketAddr) -> io::Result<Socket> {
    Socket::new(Domain::for_address(peer), Type::DGRAM, Some(Protocol::UDP))
}

/// A socket that does not block, and the address that its packets come from.
pub fn for_sending(
    to: SocketAddr,
    ttl: u8,
    wanted: Option<&str>,
) -> Result<(UdpSocket, IpAddr), Error> {
    let from = interface(wanted, to)?;
    let open = || {
        let socket = udp(to)?;
        match (from.address, to.ip().is_multicast()) {
            (IpAddr::V4(address), true) => {
                socket.set_multicast_ttl_v4(ttl.into())?;
                socket.set_multicast_if_v4(&address)?;
            }
            (IpAddr::V6(_), true) => {
                socket.set_multicast_hops_v6(ttl.into())?;
                socket.set_multicast_if_v6(from.index)?;
            }
            (address, false) => {
                socket.set_broadcast(address.is_ipv4())?;
                socket.bind(&SocketAddr::new(address, 0).into())?;
            }
        }
        socket.set_nonblocking(true)?;
        io::Result::Ok(UdpSocket::from(socket))
    };
    // The socket that sends stays unconnected, so that a receiver's absence causes no errors.
    let both = || {
        let probe = open()?;
        probe.connect(to)?;
        Ok((open()?, probe.local_addr()?.ip()))
    };
    both().map_err(cannot("send to", to))
}

/// `address` is the session's destination: a group to join, or an address of this machine.
pub fn for_receiving(
    address: SocketAddr,
    source: Option<IpAddr>,
    wanted: Option<&str>,
) -> Result<UdpSocket, Error> {
    let on = interface(wanted, address)?;
    let any = SocketAddr::new(interface(None, address)?.address, address.port());
    let open = || {
        let socket = udp(address)?;
        socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES).ok();
        socket.set_reuse_address(address.ip().is_multicast())?;
        // Behind NAT the destination is not this machine's, and not every system binds to a group.
        match socket.bind(&address.into()) {
            Err(error) if error.kind() != io::ErrorKind::AddrInUse => socket.bind(&any.into())?,
            result => result?,
        }
        match (address.ip(), on.address, source) {
            (group, ..) if !group.is_multicast() => {}
            // 232/8 is routed only towards receivers that name the source.
            (IpAddr::V4(group), IpAddr::V4(on), Some(IpAddr::V4(source)))
                if group.octets()[0] == 232 =>
            {
                socket.join_ssm_v4(&source, &group, &on)?;
            }
            (IpAddr::V4(group), IpAddr::V4(on), _) => socket.join_multicast_v4(&group, &on)?,
            (IpAddr::V6(group), ..) => socket.join_multicast_v6(&group, on.index)?,
            (IpAddr::V4(_), IpAddr::V6(_), _) => return Err(io::ErrorKind::InvalidInput.into()),
        }
        Ok(UdpSocket::from(socket))
    };
    open().map_err(cannot("receive on", address))
}
