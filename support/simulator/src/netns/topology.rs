//! The ISP, and homes connected to it.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::sync::atomic::{AtomicU8, Ordering};

use anyhow::{Context, Result};

use super::tap::{self, Tap};
use super::wire::Wire;
use super::{Namespace, Transfer};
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
    wan: Uplink,
}

/// One line between a namespace and the ISP. It stops carrying packets when dropped.
#[derive(Debug)]
pub struct Uplink {
    /// The IPv4 address of its near end.
    pub address: Ipv4Addr,
    /// The ISP's interface towards it.
    pub isp_interface: String,
    _transfers: Vec<Transfer>,
    wire: Option<Wire>,
}

impl Isp {
    /// The ISP's IPv4 address. It is not that of the interface towards a home, so a server that
    /// answers from the wrong address is found out.
    pub const ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);

    /// The ISP's IPv6 address.
    pub const ADDRESS_V6: Ipv6Addr = Ipv6Addr::new(0x2001, 2, 0, 0, 0, 0, 0, 1);

    /// An ISP with no homes yet.
    pub fn new() -> Result<Self> {
        let namespace = Namespace::new()?;
        namespace.ip(&format!("address add {}/32 dev lo", Self::ADDRESS))?;
        if has_ipv6() {
            namespace.ip(&format!("address add {}/128 dev lo", Self::ADDRESS_V6))?;
        }
        Ok(Self { namespace, homes: AtomicU8::new(0) })
    }

    /// Connects a home through an emulated line, or with `None` through a bare veth pair. The line's
    /// neighbours start their transfers.
    pub fn connect(&self, line: Option<&Line>) -> Result<Home> {
        let namespace = Namespace::new()?;
        let wan = self.attach(&namespace, Home::INTERFACE, line)?;
        add_default_routes(&namespace)?;
        Ok(Home { namespace, address: wan.address, isp_interface: wan.isp_interface.clone(), wan })
    }

    /// Gives a namespace an interface towards the ISP, with no default route.
    pub fn attach(
        &self,
        namespace: &Namespace,
        interface: &str,
        line: Option<&Line>,
    ) -> Result<Uplink> {
        let middle = line.map(|_| Namespace::new()).transpose()?;
        let mut taps = Vec::new();
        let number = self.join(namespace, interface, middle.as_ref(), &mut taps)?;
        let mut neighbours = Vec::new();
        for _ in 0..line.map_or(0, |line| line.neighbours) {
            let neighbour = Namespace::new()?;
            self.join(&neighbour, Home::INTERFACE, middle.as_ref(), &mut taps)?;
            add_default_routes(&neighbour)?;
            neighbours.push(neighbour);
        }
        let wire = line.map(|line| Wire::start(taps, line)).transpose()?;
        let mut transfers = Vec::new();
        for (neighbour, line) in neighbours.iter().zip(line.into_iter().cycle()) {
            for direction in line.neighbour_direction.each() {
                let server = (&self.namespace, Self::ADDRESS.into());
                transfers.push(Transfer::start(
                    server,
                    neighbour,
                    direction,
                    line.neighbour_tcp,
                    None,
                )?);
            }
        }
        let address = Ipv4Addr::new(198, 18, number, 2);
        Ok(Uplink { address, isp_interface: format!("home{number}"), _transfers: transfers, wire })
    }

    /// Makes and numbers a pair of interfaces. With a `middle`, an emulator there is to join its `taps`.
    fn join(
        &self,
        home: &Namespace,
        interface: &str,
        middle: Option<&Namespace>,
        taps: &mut Vec<Tap>,
    ) -> Result<u8> {
        let number = self
            .homes
            .fetch_add(1, Ordering::Relaxed)
            .checked_add(1)
            .context("an ISP has 255 homes at most")?;
        let isp_interface = format!("home{number}");
        let ends = [(&self.namespace, isp_interface.as_str()), (home, interface)];
        match middle {
            Some(middle) => {
                for (namespace, interface) in ends {
                    taps.push(tap::into(
                        middle,
                        &format!("side{}", taps.len()),
                        namespace,
                        interface,
                    )?);
                }
            }
            None => home.ip(&format!(
                "link add {interface} type veth peer name {isp_interface} netns {}",
                self.namespace.path()
            ))?,
        }
        for (host, (namespace, interface)) in (1..).zip(ends) {
            namespace.ip(&format!("link set {interface} address {LINK_ADDRESS} arp off up\naddress add 198.18.{number}.{host}/24 dev {interface}"))?;
            if has_ipv6() {
                namespace.ip(&format!(
                    "address add 2001:2:0:{number}::{host}/64 dev {interface} nodad"
                ))?;
            }
        }
        Ok(number)
    }
}

impl Home {
    /// The home's WAN interface.
    pub const INTERFACE: &str = "wan0";

    /// What the emulated line has been offered, downstream and upstream.
    pub fn totals(&self) -> Option<[Totals; 2]> {
        self.wan.wire.as_ref().map(Wire::totals)
    }
}

fn add_default_routes(namespace: &Namespace) -> Result<()> {
    namespace.ip(&format!("route add default dev {}", Home::INTERFACE))?;
    if has_ipv6() {
        namespace.ip(&format!("route add ::/0 dev {}", Home::INTERFACE))?;
    }
    Ok(())
}

fn has_ipv6() -> bool {
    Path::new("/proc/net/if_inet6").exists()
}
