//! Which interface is the line under test, and how a test is kept on it.

mod path;
mod role;
pub(crate) mod routing;
#[cfg(test)]
pub(crate) mod tests;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use linegauge_schemas::methods::IpVersion;
use linegauge_schemas::record::Reason;

pub(crate) use path::Path;
pub(crate) use role::matches;

use role::{Role, is_mobile};
use routing::{Binding, DefaultRoute, Routing};

/// Addresses that only a default route leads to (RFC 5737, RFC 3849). Nothing is sent to them.
const ANY_IPV4: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 1));
const ANY_IPV6: IpAddr = IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1));

/// The most that an access tunnel adds: an IPv6 header with an encapsulation limit (RFC 2473).
const TUNNEL_BYTES: u8 = 48;
const PPPOE_BYTES: u8 = 8;

/// PPPoE over a VLAN over a port.
const MAX_LAYERS: usize = 3;

/// What the owner has said about the line, and what the agent remembers.
#[derive(Debug, Clone, Default)]
pub(crate) struct Hints {
    pub(crate) named: Option<String>,
    /// The line when it was last up.
    pub(crate) seen: Option<String>,
    pub(crate) backups: Option<Vec<String>>,
    pub(crate) mark: Option<u32>,
    pub(crate) vrf: Option<String>,
}

/// The line, as the routes stood at one moment.
#[derive(Debug, Clone, Default)]
pub(crate) struct Wan {
    /// The interface whose counters see all the line's traffic. `None` leaves tests to the kernel.
    pub(crate) line: Option<String>,
    /// The interfaces over it that lead out, each with the bytes that it adds to a packet.
    uppers: Vec<(String, u8)>,
    /// The best first.
    default_routes: Vec<DefaultRoute>,
    hints: Hints,
}

impl Wan {
    /// Unless the line is named, it has the best default route that is by no backup and no VPN. If
    /// there is none, it is the one that was last seen.
    pub(crate) fn find(routing: &dyn Routing, hints: Hints) -> Self {
        let mut default_routes = routing.default_routes().unwrap_or_else(|error| {
            log::warn!("cannot read the routing tables: {error}");
            Vec::new()
        });
        default_routes.sort_by_key(|route| {
            let is_seen = Some(&route.interface) == hints.seen.as_ref();
            let rank = if route.is_in_main_table { 0 } else { 2 - u8::from(is_seen) };
            (rank, route.family == IpVersion::V6, route.metric)
        });
        let known = hints.named.clone().or(hints.seen.clone());
        let mut wan = Self { line: known, uppers: Vec::new(), default_routes, hints };
        let best = wan.hints.named.clone().or_else(|| wan.best_default(routing));
        wan.line = best.map(|best| wan.carrier(best, routing)).or(wan.line.take());
        let interfaces = wan.default_routes.iter().map(|route| &route.interface);
        wan.uppers = (interfaces.chain(&wan.hints.named))
            .filter_map(|name| Some((name.clone(), wan.overhead_over_line(name, routing)?)))
            .collect();
        wan
    }

    /// Whether the owner named the line.
    pub(crate) fn is_named(&self) -> bool {
        self.hints.named.is_some()
    }

    /// Whether a firewall's marks may take packets from the line, whatever their socket is bound to.
    pub(crate) fn may_be_overruled(&self, routing: &dyn Routing) -> bool {
        self.hints.mark.is_none() && routing.has_exclusive_marks()
    }

    /// Whether the line has ever been up. If not, its name may be misspelt.
    pub(crate) fn was_seen(&self) -> bool {
        self.line.is_some() && self.line == self.hints.seen
    }

    /// Whether an interface is the line, or runs over it.
    pub(crate) fn includes(&self, interface: &str) -> bool {
        self.interfaces().any(|own| own == interface)
    }

    /// What a packet gains on the line if it leaves by this interface, or else the most by any.
    pub(crate) fn encapsulation_bytes(&self, interface: Option<&str>) -> u8 {
        let uppers =
            self.uppers.iter().filter(|(name, _)| interface.is_none_or(|used| used == name));
        uppers.map(|(_, bytes)| *bytes).max().unwrap_or(0)
    }

    pub(crate) fn has_default_route(&self) -> bool {
        self.default_routes.iter().any(|route| self.includes(&route.interface))
    }

    /// A backup that has a default route.
    pub(crate) fn routed_backup(&self) -> Option<&str> {
        let mut interfaces = self.default_routes.iter().map(|route| route.interface.as_str());
        interfaces.find(|interface| self.is_backup(interface))
    }

    /// Whether some interface has a default route in the main table.
    pub(crate) fn has_any_way_out(&self) -> bool {
        self.default_routes.iter().any(|route| route.is_in_main_table)
    }

    /// Why a test must not leave by an interface that is not the line's.
    pub(crate) fn reason_against(&self, interface: &str) -> Reason {
        if self.is_backup(interface) { Reason::BackupWan } else { Reason::OtherRoute }
    }

    fn interfaces(&self) -> impl Iterator<Item = &String> {
        self.line.iter().chain(self.uppers.iter().map(|(name, _)| name))
    }

    /// Unless the owner lists the backups, a mobile interface is one if the line is not mobile.
    fn is_backup(&self, interface: &str) -> bool {
        match &self.hints.backups {
            _ if self.hints.named.as_deref() == Some(interface) => false,
            Some(patterns) => matches(patterns, interface),
            None => {
                is_mobile(interface) && self.line.as_deref().is_some_and(|line| !is_mobile(line))
            }
        }
    }

    /// Another table's default route may be for television or for guests. It counts only if it is
    /// in use or by the line that was last seen, or if no line was.
    fn best_default(&self, routing: &dyn Routing) -> Option<String> {
        let is_in_use = |route: &DefaultRoute| {
            let anywhere = if route.family == IpVersion::V6 { ANY_IPV6 } else { ANY_IPV4 };
            let used = routing.route(anywhere, &self.unbound());
            used.is_some_and(|used| used.interface == route.interface)
        };
        let best = self.default_routes.iter().find(|route| {
            let is_other_than_seen =
                self.line.as_ref().is_some_and(|seen| *seen != route.interface);
            !self.is_backup(&route.interface)
                && Role::of(&route.interface, routing) != Role::Vpn
                && (route.is_in_main_table || !is_other_than_seen || is_in_use(route))
        });
        best.map(|route| route.interface.clone())
    }

    /// `None` unless the interface is a tunnel, a VLAN or a PPPoE session that runs over the line.
    fn overhead_over_line(&self, interface: &str, routing: &dyn Routing) -> Option<u8> {
        let line = self.line.as_deref().filter(|line| *line != interface)?;
        let carrier = self.carrier(interface.to_owned(), routing);
        let bytes = if carrier == interface { PPPOE_BYTES } else { TUNNEL_BYTES };
        let layers = std::iter::successors(Some(carrier), |upper| routing.link(upper)?.lower);
        layers.take(MAX_LAYERS).any(|layer| layer == line).then_some(bytes)
    }

    /// The interface that an access tunnel's packets leave by. Any other interface is its own.
    fn carrier(&self, interface: String, routing: &dyn Routing) -> String {
        if Role::of(&interface, routing) != Role::AccessTunnel {
            return interface;
        }
        let routes = || self.default_routes.iter();
        let is_routed = |lower: &String| routes().any(|route| route.interface == *lower);
        let inner = routes().find(|route| route.interface == interface).map(|route| route.family);
        let outer = || {
            routes().find(|route| {
                Some(route.family) != inner && Role::of(&route.interface, routing) == Role::Access
            })
        };
        let lower = routing.link(&interface).and_then(|link| link.lower).filter(is_routed);
        lower.or_else(|| Some(outer()?.interface.clone())).unwrap_or(interface)
    }

    /// The binding that the owner wants for every test.
    fn unbound(&self) -> Binding {
        Binding { device: self.hints.vrf.clone(), source: None, mark: self.hints.mark }
    }
}
