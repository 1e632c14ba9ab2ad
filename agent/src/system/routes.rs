//! The routes and links of the calling thread's network namespace.

use std::io;
use std::net::{IpAddr, SocketAddr};

use linegauge_schemas::methods::IpVersion;
use nix::libc;
use nix::net::if_::{if_indextoname, if_nametoindex};
use socket2::{Domain, Socket, Type};

use super::netlink::{self, attribute, items, number, short, text};
use crate::wan::routing::{Binding, DefaultRoute, Link, Reach, Route, Routing};

/// The lengths of `rtmsg` and `ifinfomsg`.
const ROUTE_BYTES: usize = 12;
const LINK_BYTES: usize = 16;

const RTA_MARK: u16 = 16;
const RTA_VIA: u16 = 18;
const IFLA_LINK_NETNSID: u16 = 37;

/// Asks for the table's entry, and not for what the kernel makes of it. Linux has it from 4.13.
const RTM_F_FIB_MATCH: u32 = 0x2000;

/// IPv6's default route may be `2000::/3`. The two halves with which VPNs override one are no line's.
const GLOBAL_UNICAST_PREFIX: u8 = 3;

const FRA_FWMARK: u16 = 10;
const FR_ACT_BLACKHOLE: u8 = 6;

/// Any port would do, since a route is only looked up.
const DISCARD_PORT: u16 = 9;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Kernel;

impl Routing for Kernel {
    fn default_routes(&self) -> Result<Vec<DefaultRoute>, String> {
        let mut routes = Vec::new();
        let mut take = |body: &[u8]| {
            let Some(entry) = Entry::read(body) else { return };
            if entry.kind == libc::RTN_UNICAST && entry.is_default() {
                routes.extend(entry.interfaces.into_iter().filter_map(name_of).map(|interface| {
                    DefaultRoute {
                        interface,
                        family: entry.family,
                        is_in_main_table: entry.table == libc::RT_TABLE_MAIN,
                        metric: entry.metric,
                    }
                }));
            }
        };
        netlink::request(libc::RTM_GETROUTE, true, &[0; ROUTE_BYTES], &[], &mut take)
            .map_err(|error| error.to_string())?;
        Ok(routes)
    }

    fn link(&self, interface: &str) -> Option<Link> {
        let mut fixed = [0; LINK_BYTES];
        let index = if_nametoindex(interface).ok()?;
        fixed[4..8].copy_from_slice(&index.to_ne_bytes());
        let mut link = None;
        netlink::request(libc::RTM_GETLINK, false, &fixed, &[], &mut |body| link = read_link(body))
            .ok();
        // If its state cannot be read, assume that it is up.
        link.or(Some(Link { index, is_up: true, ..Link::default() }))
    }

    fn route(&self, to: IpAddr, binding: &Binding) -> Option<Route> {
        // Connecting sends nothing. It shows that the binding is allowed, and picks the source
        // address, on which IPv6's default route often depends.
        let remote = SocketAddr::new(to, DISCARD_PORT);
        let socket = Socket::new(Domain::for_address(remote), Type::DGRAM, None).ok()?;
        bind(&socket, binding).and_then(|()| socket.connect(&remote.into())).ok()?;
        let source = socket.local_addr().ok()?.as_socket()?.ip();
        let with_source = Binding { source: Some(source), ..binding.clone() };
        // Given a source, a lookup takes an IPv6 socket's device as no more than a preference.
        let is_enough = binding.device.is_some() && look_up(to, binding, 0).is_some();
        let binding = if to.is_ipv4() || is_enough { binding } else { &with_source };

        // With a device and no route, IPv4 takes any address to be on that link. No entry says so.
        let entry = look_up(to, binding, RTM_F_FIB_MATCH)?;
        let chosen = look_up(to, binding, 0)?;
        let reach = match entry.kind {
            libc::RTN_LOCAL => Reach::Local,
            _ if !entry.has_gateway && entry.is_subnet() => Reach::OnLink,
            _ => Reach::Remote,
        };
        // Flows are spread over a route's next hops by their ports.
        let is_spread = binding.device.is_none()
            && entry.interfaces.iter().any(|index| Some(index) != entry.interfaces.first());
        let interface = name_of(*chosen.interfaces.first()?)?;
        Some(Route { interface: if is_spread { "several".to_owned() } else { interface }, reach })
    }

    fn source(&self, to: IpAddr, interface: &str) -> Option<IpAddr> {
        look_up(to, &Binding { device: Some(interface.to_owned()), ..Binding::default() }, 0)?
            .source
    }

    fn has_exclusive_marks(&self) -> bool {
        let mut is_found = false;
        // A rule's header is as long as a route's, with its action where that has its type.
        let mut look = |body: &[u8]| {
            is_found |= body.split_at_checked(ROUTE_BYTES).is_some_and(|(fixed, attributes)| {
                fixed[7] >= FR_ACT_BLACKHOLE && attribute(attributes, FRA_FWMARK).is_some()
            });
        };
        netlink::request(libc::RTM_GETRULE, true, &[0; ROUTE_BYTES], &[], &mut look).ok();
        is_found
    }

    fn has_strict_reverse_path(&self, interface: &str) -> bool {
        let mode = |name| std::fs::read(format!("/proc/sys/net/ipv4/conf/{name}/rp_filter")).ok();
        mode("all").max(mode(interface)).is_some_and(|mode| mode.starts_with(b"1"))
    }
}

pub(super) fn bind(socket: &Socket, binding: &Binding) -> io::Result<()> {
    binding.mark.map_or(Ok(()), |mark| socket.set_mark(mark))?;
    binding.device.as_ref().map_or(Ok(()), |device| socket.bind_device(Some(device.as_bytes())))?;
    binding.source.map_or(Ok(()), |source| socket.bind(&SocketAddr::new(source, 0).into()))
}

/// An `rtmsg` and its attributes.
#[derive(Debug)]
pub(crate) struct Entry {
    family: IpVersion,
    prefix: u8,
    table: u8,
    kind: u8,
    metric: u32,
    has_gateway: bool,
    source: Option<IpAddr>,
    pub(crate) interfaces: Vec<u32>,
}

impl Entry {
    pub(crate) fn read(body: &[u8]) -> Option<Self> {
        let (&[family, prefix, _, _, table, _, _, kind, ..], attributes) =
            body.split_first_chunk::<ROUTE_BYTES>()?;
        let value = |kind| attribute(attributes, kind);
        let hops = items(value(libc::RTA_MULTIPATH).unwrap_or_default());
        let mut interfaces: Vec<_> = hops.filter_map(|hop| number(&hop[4..])).collect();
        let has_gateway =
            !interfaces.is_empty() || value(libc::RTA_GATEWAY).or(value(RTA_VIA)).is_some();
        interfaces.extend(value(libc::RTA_OIF).and_then(number));
        Some(Self {
            family: match family.into() {
                libc::AF_INET => IpVersion::V4,
                libc::AF_INET6 => IpVersion::V6,
                _ => return None,
            },
            prefix,
            table,
            kind,
            metric: value(libc::RTA_PRIORITY).and_then(number).unwrap_or(0),
            has_gateway,
            source: value(libc::RTA_PREFSRC).and_then(address),
            interfaces,
        })
    }

    fn is_default(&self) -> bool {
        self.prefix == 0 || self.family == IpVersion::V6 && self.prefix == GLOBAL_UNICAST_PREFIX
    }

    fn is_subnet(&self) -> bool {
        let host_prefix = if self.family == IpVersion::V6 { 128 } else { 32 };
        (GLOBAL_UNICAST_PREFIX + 1..host_prefix).contains(&self.prefix)
    }
}

fn look_up(to: IpAddr, binding: &Binding, flags: u32) -> Option<Entry> {
    let octets = |address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    let destination = octets(to);
    let source = binding.source.map(octets);
    let device = binding.device.as_deref().map(if_nametoindex).transpose().ok()?;
    let [device, mark] = [device, binding.mark].map(|value| value.map(u32::to_ne_bytes));
    let mut attributes = vec![(libc::RTA_DST, &destination[..])];
    attributes.extend(source.as_ref().map(|source| (libc::RTA_SRC, &source[..])));
    attributes.extend(device.as_ref().map(|index| (libc::RTA_OIF, &index[..])));
    attributes.extend(mark.as_ref().map(|mark| (RTA_MARK, &mark[..])));

    let mut fixed = [0; ROUTE_BYTES];
    fixed[0] = if to.is_ipv6() { libc::AF_INET6 } else { libc::AF_INET } as u8;
    fixed[1] = 8 * destination.len() as u8;
    fixed[2] = source.as_ref().map_or(0, |source| 8 * source.len() as u8);
    fixed[8..].copy_from_slice(&flags.to_ne_bytes());
    let mut entry = None;
    netlink::request(libc::RTM_GETROUTE, false, &fixed, &attributes, &mut |body| {
        entry = Entry::read(body)
    })
    .ok()?;
    entry
}

fn read_link(body: &[u8]) -> Option<Link> {
    let (fixed, attributes) = body.split_at_checked(LINK_BYTES)?;
    let value = |kind| attribute(attributes, kind);
    let kind = value(libc::IFLA_LINKINFO).and_then(|info| attribute(info, libc::IFLA_INFO_KIND));
    let lower = value(libc::IFLA_LINK).filter(|_| value(IFLA_LINK_NETNSID).is_none());
    let hardware = short(&fixed[2..])?;
    Some(Link {
        index: number(&fixed[4..])?,
        is_up: number(&fixed[8..])? & libc::IFF_RUNNING as u32 != 0,
        is_ethernet: hardware == libc::ARPHRD_ETHER,
        kind: kind.map(text).unwrap_or_default(),
        lower: if hardware == libc::ARPHRD_PPP {
            pppoe_port()
        } else {
            lower.and_then(number).and_then(name_of)
        },
    })
}

/// The kernel does not say which session is which interface's, so there must be only one.
fn pppoe_port() -> Option<String> {
    let table = std::fs::read_to_string("/proc/net/pppoe").ok()?;
    let mut ports = table.lines().skip(1).filter_map(|line| line.split_whitespace().nth(2));
    ports.next().filter(|_| ports.next().is_none()).map(str::to_owned)
}

fn name_of(index: u32) -> Option<String> {
    if_indextoname(index).ok()?.into_string().ok().filter(|name| !name.is_empty())
}

fn address(bytes: &[u8]) -> Option<IpAddr> {
    let ipv4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    ipv4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}
