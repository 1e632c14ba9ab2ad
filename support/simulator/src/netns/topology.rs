//! The ISP, and homes connected to it.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::sync::atomic::{AtomicU8, Ordering};

use anyhow::{Context, Result};

use super::wire::Wire;
use super::{Namespace, tap};
use crate::link::{Line, Totals};

/// Both ends of a line have this address and do not use ARP, so only IP packets cross it.
const LINK_ADDRESS: &str = "02:00:00:00:00:01";

/// The far end of every line, where a peer runs.
#[derive(Debug)]
pub struct Isp {
    /// Its namespace.
    pub namespace: Namespace,
    homes: AtomicU8,
}

/// The near end of one line, where an agent runs.
#[derive(Debug)]
pub struct Home {
    /// Its namespace.
    pub namespace: Namespace,
    /// Its IPv4 address.
    pub address: Ipv4Addr,
    /// The ISP's interface towards it.
    pub isp_interface: String,
    wire: Option<Wire>,
}

impl Isp {
    /// The ISP's IPv4 address. It is not that of the interface towards a home, so a server that
    /// answers from the wrong address is found out.
    pub const ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);

    /// The ISP's IPv6 address.
    pub(crate) const ADDRESS_V6: Ipv6Addr = Ipv6Addr::new(0x2001, 2, 0, 0, 0, 0, 0, 1);

    /// An ISP with no homes yet.
    pub fn new() -> Result<Self> {
        let namespace = Namespace::new()?;
        namespace.ip(&format!("address add {}/32 dev lo", Self::ADDRESS))?;
        if has_ipv6() {
            namespace.ip(&format!("address add {}/128 dev lo", Self::ADDRESS_V6))?;
        }
        Ok(Self { namespace, homes: AtomicU8::new(0) })
    }

    /// Connects a home through an emulated line, or with `None` through a bare veth pair.
    pub fn connect(&self, line: Option<&Line>) -> Result<Home> {
        let number = self
            .homes
            .fetch_add(1, Ordering::Relaxed)
            .checked_add(1)
            .context("an ISP has 255 homes at most")?;
        let namespace = Namespace::new()?;
        let isp_interface = format!("home{number}");
        let ends = [(&self.namespace, isp_interface.as_str()), (&namespace, Home::INTERFACE)];
        let wire = match line {
            Some(line) => Some(connect_wire(ends, line)?),
            None => {
                namespace.ip(&format!(
                    "link add {} type veth peer name {isp_interface} netns {}",
                    Home::INTERFACE,
                    self.namespace.path()
                ))?;
                None
            }
        };
        for (host, (namespace, interface)) in (1..).zip(ends) {
            namespace.ip(&format!("link set {interface} address {LINK_ADDRESS} arp off up\naddress add 198.18.{number}.{host}/24 dev {interface}"))?;
            if has_ipv6() {
                namespace.ip(&format!(
                    "address add 2001:2:0:{number}::{host}/64 dev {interface} nodad"
                ))?;
            }
        }
        namespace.ip(&format!("route add default dev {}", Home::INTERFACE))?;
        if has_ipv6() {
            namespace.ip(&format!("route add ::/0 dev {}", Home::INTERFACE))?;
        }
        Ok(Home { namespace, address: Ipv4Addr::new(198, 18, number, 2), isp_interface, wire })
    }
}

impl Home {
    /// The home's WAN interface.
    pub const INTERFACE: &str = "wan0";

    /// What the emulated line has been offered, downstream and upstream.
    pub fn totals(&self) -> Option<[Totals; 2]> {
        self.wire.as_ref().map(Wire::totals)
    }
}

/// Joins the two ends through a namespace of the emulator's own.
fn connect_wire(ends: [(&Namespace, &str); 2], line: &Line) -> Result<Wire> {
    let middle = Namespace::new()?;
    let sides = ["isp", "home"];
    for (side, (namespace, interface)) in sides.into_iter().zip(ends) {
        middle.ip(&format!(
            "link add {side} type veth peer name {interface} netns {}\nlink set {side} arp off up",
            namespace.path()
        ))?;
        namespace.inside(|| {
            tap::disable_offloads(interface).context("cannot turn off an interface's offloads")
        })?;
    }
    let [isp, home] = sides
        .map(|side| middle.inside(|| tap::Tap::open(side).context("cannot open a packet socket")));
    Wire::start([isp?, home?], line)
}

fn has_ipv6() -> bool {
    Path::new("/proc/net/if_inet6").exists()
}
