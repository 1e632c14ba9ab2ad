//! Test ports.

use std::io;
use std::net::SocketAddr;
use std::str::FromStr;

/// A range of ports, written `first-last`, for a firewall to let through.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PortRange {
    first: u16,
    last: u16,
}

/// Opens a test port on `address`, within `range` if there is one. The search starts at random,
/// so ports are hard to guess.
pub(crate) fn open<T>(
    range: Option<PortRange>,
    mut address: SocketAddr,
    bind: impl Fn(SocketAddr) -> io::Result<T>,
) -> io::Result<T> {
    let PortRange { first, last } = range.unwrap_or(PortRange { first: 0, last: 0 });
    let start = fastrand::u16(first..=last);
    for port in (start..=last).chain(first..start) {
        address.set_port(port);
        match bind(address) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
            bound => return bound,
        }
    }
    Err(io::Error::new(io::ErrorKind::AddrInUse, "every port of the range is in use"))
}

impl FromStr for PortRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        match (first.trim().parse(), last.trim().parse()) {
            (Ok(first @ 1..), Ok(last)) if first <= last => Ok(Self { first, last }),
            _ => Err("write the first and the last port, like 40000-40255".to_owned()),
        }
    }
}
