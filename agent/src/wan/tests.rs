//! A model of Linux's routing, and the line that is found in it.

use super::routing::{Link, Reach, Route};
use super::*;

#[derive(Debug, Clone, Default)]
pub(crate) struct Router {
    /// The default routes in the order in which the kernel tries them, as `interface`, with `/6` for
    /// IPv6 and `+` for a table other than the main one.
    pub(crate) routes: Vec<&'static str>,
    /// Linux lets any user bind a socket to a device from 5.7.
    pub(crate) may_bind_device: bool,
    pub(crate) has_source_rules: bool,
    pub(crate) is_strict: bool,
}

impl Router {
    fn parsed(&self) -> impl Iterator<Item = DefaultRoute> {
        (0..).zip(&self.routes).map(|(metric, route)| DefaultRoute {
            interface: route.trim_end_matches('+').trim_end_matches("/6").to_owned(),
            family: if route.contains("/6") { IpVersion::V6 } else { IpVersion::V4 },
            is_in_main_table: !route.ends_with('+'),
            metric,
        })
    }
}

impl Routing for Router {
    fn default_routes(&self) -> Result<Vec<DefaultRoute>, String> {
        Ok(self.parsed().collect())
    }

    /// `port.7` runs over `port`, and `gone` is.
    fn link(&self, interface: &str) -> Option<Link> {
        let lower = interface.rsplit_once('.').map(|(lower, _)| lower.to_owned());
        (interface != "gone").then(|| Link { is_up: true, lower, ..Link::default() })
    }

    fn route(&self, to: IpAddr, binding: &Binding) -> Option<Route> {
        if to == LAN_HOST && binding.device.is_none() {
            return Some(Route { interface: "br-lan".into(), reach: Reach::OnLink });
        }
        let by_rule = binding.source.filter(|_| self.has_source_rules);
        let route = self.parsed().find(|route| {
            route.family == IpVersion::of(to)
                && binding.device.as_ref().is_none_or(|device| *device == route.interface)
                && by_rule.is_none_or(|source| Some(source) == self.source(to, &route.interface))
        });
        let is_allowed = binding.device.is_none() || self.may_bind_device;
        Some(Route { interface: route.filter(|_| is_allowed)?.interface, reach: Reach::Remote })
    }

    fn source(&self, _: IpAddr, interface: &str) -> Option<IpAddr> {
        let position = self.parsed().position(|route| route.interface == interface)?;
        Some([10, 0, position as u8, 2].into())
    }

    fn has_exclusive_marks(&self) -> bool {
        false
    }

    fn has_strict_reverse_path(&self, _: &str) -> bool {
        self.is_strict
    }
}

const LAN_HOST: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 168, 1, 7));

fn router(routes: &'static str) -> Router {
    Router {
        routes: routes.split_whitespace().collect(),
        may_bind_device: true,
        ..Router::default()
    }
}

fn named(line: &str) -> Hints {
    Hints { named: Some(line.to_owned()), ..Hints::default() }
}

fn seen(line: &str) -> Hints {
    Hints { seen: Some(line.to_owned()), ..Hints::default() }
}

/// The interface that a test would leave by, or the reason that it may not.
fn way(router: &Router, hints: Hints, to: IpAddr) -> String {
    match Wan::find(router, hints).path_to(to, router) {
        Ok(path) => path.interface,
        Err(refusal) => refusal.reason().to_string(),
    }
}

#[test]
fn the_line_is_the_best_default_route_that_is_by_no_backup_and_no_vpn() {
    for (routes, hints, line) in [
        ("wwan0+ wan0", Hints::default(), "wan0"),
        ("wwan0 wan0", seen("wan0"), "wan0"),
        ("wwan0", Hints::default(), "wwan0"),
        ("wan0 wwan0", seen("wwan0"), "wan0"),
        ("wg0 wan0+", Hints::default(), "wan0"),
        ("wan0+", seen("wan0"), "wan0"),
        ("wan1+ wan0+", seen("wan0"), "wan0"),
        ("wan1 wan0", named("wan0"), "wan0"),
        ("tun0 wan0", named("tun0"), "tun0"),
        ("ds-wan wan0/6", Hints::default(), "wan0"),
        ("464-xlat wan0/6", named("464-xlat"), "wan0"),
        ("wg0 iptv+", seen("wan0"), "wan0"),
    ] {
        assert_eq!(Wan::find(&router(routes), hints).line.unwrap(), line, "{routes}");
    }
}

#[test]
fn a_test_is_bound_to_the_line_by_device_or_by_source_or_else_refused() {
    for (routes, refusal) in [
        ("wwan0+ wan0", Reason::BackupWan),
        ("wg0+ wan0", Reason::OtherRoute),
        ("wan1 wan0", Reason::OtherRoute),
    ] {
        let modern = router(routes);
        let old = Router { may_bind_device: false, ..modern.clone() };
        let with_rules = Router { has_source_rules: true, ..old.clone() };
        let strict = Router { is_strict: true, ..modern.clone() };
        let ways =
            [modern, with_rules, old, strict].map(|each| way(&each, named("wan0"), ANY_IPV4));
        assert_eq!(ways, ["wan0", "wan0", refusal.as_str(), refusal.as_str()], "{routes}");
    }
}

#[test]
fn each_family_leaves_by_the_line_or_a_tunnel_over_it_or_not_at_all() {
    for (routes, ways) in [
        ("ds-wan wan0/6", ["ds-wan", "wan0"]),
        ("wan0 wg0/6", ["wan0", "other-route"]),
        ("wan0", ["wan0", "ipv6"]),
        ("wan0/6", ["ipv4", "wan0"]),
        ("", ["line-down", "line-down"]),
        ("wg0", ["other-route", "line-down"]),
    ] {
        assert_eq!(
            [ANY_IPV4, ANY_IPV6].map(|to| way(&router(routes), seen("wan0"), to)),
            ways,
            "{routes}"
        );
    }
}

#[test]
fn neither_a_host_on_the_lan_nor_a_vpn_is_measured_as_the_line() {
    assert_eq!(way(&router("wan0"), Hints::default(), LAN_HOST), "other-route");
    assert_eq!(way(&router("wg0"), Hints::default(), ANY_IPV4), "other-route");
    assert_eq!(way(&router("wan0"), Hints::default(), Ipv4Addr::LOCALHOST.into()), "lo");
}

#[test]
fn a_named_port_is_the_line_of_what_runs_over_it() {
    let router = router("eth2 eth1.7 eth1/6");
    assert_eq!([ANY_IPV4, ANY_IPV6].map(|to| way(&router, named("eth1"), to)), ["eth1.7", "eth1"]);
}

#[test]
fn a_vpn_that_keeps_its_route_does_not_hide_that_the_line_is_gone() {
    assert_eq!(way(&router("wg0"), seen("gone"), ANY_IPV4), "line-down");
}
