//! Binding a socket to the line, or finding that it would leave by another way.

use std::net::IpAddr;

use linegauge_measure::Failure;
use linegauge_schemas::methods::IpVersion;
use linegauge_schemas::record::Reason;

use super::Wan;
use super::role::Role;
use super::routing::{Binding, Reach, Route, Routing};

/// How a test reaches one address.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Path {
    pub(crate) remote: IpAddr,
    pub(crate) interface: String,
    pub(crate) binding: Binding,
    pub(crate) reach: Reach,
}

impl Path {
    /// Whether the address is the gateway's own, so that the test does not use the line.
    pub(crate) fn is_local(&self) -> bool {
        self.reach == Reach::Local
    }

    /// Whether the kernel would drop its packets rather than send them by another interface.
    pub(crate) fn is_pinned(&self) -> bool {
        self.is_local() || self.binding.device.as_ref() == Some(&self.interface)
    }
}

impl Wan {
    /// The way to an address by the line, or why there is none.
    pub(crate) fn path_to(&self, remote: IpAddr, routing: &dyn Routing) -> Result<Path, Failure> {
        let path = |interface: &str, binding, reach| Path {
            remote,
            interface: interface.to_owned(),
            binding,
            reach,
        };
        if remote.is_loopback() {
            return Ok(path("lo", Binding::default(), Reach::Local));
        }
        let usual = routing.route(remote, &self.unbound());
        match &usual {
            Some(Route { interface, reach: Reach::Local }) => {
                return Ok(path(interface, self.unbound(), Reach::Local));
            }
            Some(Route { interface, reach }) if self.line.is_none() => {
                let is_wrong =
                    self.is_backup(interface) || Role::of(interface, routing) == Role::Vpn;
                if !(is_wrong && self.has_any_way_out()) {
                    return Ok(path(interface, self.unbound(), *reach));
                }
            }
            // The line would lead away from a host on the LAN.
            Some(Route { interface, reach: Reach::OnLink }) if !self.includes(interface) => {}
            _ => {
                let preferred = usual.iter().map(|route| &route.interface);
                let interfaces =
                    preferred.filter(|each| self.includes(each)).chain(self.interfaces());
                for interface in interfaces {
                    if let Some(binding) = self.binding(remote, interface, routing) {
                        return Ok(path(
                            interface,
                            binding,
                            usual.as_ref().map_or(Reach::Remote, |usual| usual.reach),
                        ));
                    }
                }
            }
        }
        Err(self.refusal(remote, usual, routing))
    }

    /// The firmest binding with which the kernel sends by this interface, and takes the replies.
    fn binding(&self, remote: IpAddr, interface: &str, routing: &dyn Routing) -> Option<Binding> {
        let leaves_by_it = |binding: &Binding| {
            routing.route(remote, binding).is_some_and(|route| route.interface == interface)
        };
        let by_source = Binding { source: routing.source(remote, interface), ..self.unbound() };
        let device = Some(interface.to_owned());
        let drops_replies = remote.is_ipv4()
            && routing.has_strict_reverse_path(interface)
            && !leaves_by_it(&by_source);
        let bindings = [
            Binding { device: device.clone(), ..self.unbound() },
            Binding { device, ..by_source.clone() },
            self.unbound(),
            by_source,
        ];
        bindings.into_iter().find(leaves_by_it).filter(|_| !drops_replies)
    }

    fn refusal(&self, remote: IpAddr, usual: Option<Route>, routing: &dyn Routing) -> Failure {
        // A VPN keeps its routes when the line under it is gone.
        let link = self.line.as_ref().and_then(|line| routing.link(line));
        let is_down = self.was_seen() && link.is_none_or(|link| !link.is_up);
        let usual =
            usual.filter(|usual| !is_down || Role::of(&usual.interface, routing) != Role::Vpn);
        if let Some(Route { interface, .. }) = usual {
            let reason = self.reason_against(&interface);
            let remedy = match &self.line {
                Some(line) => format!("and cannot be bound to {line}"),
                None => "which is not the line; if it is, name it with --wan".to_owned(),
            };
            return Failure::new(
                reason,
                format!("traffic to {remote} goes by {interface}, {remedy}"),
            );
        }
        let (family, reason) = match IpVersion::of(remote) {
            IpVersion::V4 => ("IPv4", Reason::Ipv4),
            IpVersion::V6 => ("IPv6", Reason::Ipv6),
        };
        let routes = self.default_routes.iter();
        let routes = routes.filter(|route| self.line.is_none() || self.includes(&route.interface));
        let (same, other): (Vec<_>, Vec<_>) =
            routes.partition(|route| route.family == IpVersion::of(remote));
        if self.unbound() != Binding::default() && !same.is_empty() {
            let detail = format!(
                "there is no route to {remote} with wan.mark and wan.vrf; a mark needs CAP_NET_RAW"
            );
            Failure::new(Reason::OtherRoute, detail)
        } else if same.is_empty() && !other.is_empty() {
            Failure::new(reason, format!("{remote}: the line has no {family} route"))
        } else {
            Failure::new(Reason::LineDown, format!("{remote}: there is no route to it"))
        }
    }
}
