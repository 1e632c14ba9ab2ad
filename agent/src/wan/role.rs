//! What an interface is for, from its type and the names that Linux and OpenWrt give.

use wildmatch::WildMatch;

use super::routing::Routing;

/// Mobile modems and tethered phones.
const MOBILE: [&str; 6] = ["wwan*", "wwp*", "wwx*", "rmnet*", "usb*", "3g-*"];

const ACCESS_TUNNELS: [&str; 7] = ["ds-*", "dslite*", "464*", "clat*", "v4-*", "map-*", "6rd*"];

const VPNS: [&str; 7] = ["wg*", "tun*", "vpn*", "ovpn*", "ipsec*", "tailscale*", "zt*"];
const VPN_KINDS: [&str; 9] =
    ["wireguard", "ovpn*", "xfrm", "vti*", "*gre*", "ipip", "sit", "vxlan", "geneve"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// It may be the line.
    Access,
    /// The ISP's way to carry one version of IP over a line that has the other, such as DS-Lite.
    AccessTunnel,
    /// A tunnel to somewhere beyond the ISP.
    Vpn,
}

impl Role {
    pub(super) fn of(interface: &str, routing: &dyn Routing) -> Self {
        let kind = routing.link(interface).unwrap_or_default().kind;
        if matches(&ACCESS_TUNNELS, interface) || kind == "ip6tnl" {
            Self::AccessTunnel
        } else if matches(&VPNS, interface) || matches(&VPN_KINDS, &kind) {
            Self::Vpn
        } else {
            Self::Access
        }
    }
}

pub(super) fn is_mobile(interface: &str) -> bool {
    matches(&MOBILE, interface)
}

pub(crate) fn matches(patterns: &[impl AsRef<str>], name: &str) -> bool {
    patterns.iter().any(|pattern| WildMatch::new(pattern.as_ref()).matches(name))
}
