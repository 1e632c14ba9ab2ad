//! The packets that a shaper on the gateway drops, between the line's counters and the sockets.

use nix::libc;
use nix::net::if_::{if_indextoname, if_nametoindex};

use super::netlink::{self, attribute, number};
use crate::gateway::PerDirection;

/// The length of `tcmsg`.
const FIXED_BYTES: usize = 20;

const ROOT: u32 = 0xFFFF_FFFF;
const INGRESS: u32 = 0xFFFF_FFF1;

/// Ingress is shaped by the interface's own policer, or as SQM does it, on an `ifb` device.
pub(super) fn drops(interface: &str) -> PerDirection<u32> {
    let own = if_nametoindex(interface).ok();
    let is_ifb =
        |index| if_indextoname(index).is_ok_and(|name| name.as_bytes().starts_with(b"ifb"));
    let drops_in = |body: &[u8]| {
        let (fixed, attributes) = body.split_at_checked(FIXED_BYTES)?;
        let index = number(&fixed[4..])?;
        let drops = number(attribute(attributes, libc::TCA_STATS)?.get(12..)?)
            .filter(|drops| *drops > 0)?;
        match number(&fixed[12..])? {
            INGRESS if Some(index) == own => Some((0, drops)),
            ROOT if Some(index) == own => Some((1, drops)),
            ROOT if is_ifb(index) => Some((0, drops)),
            _ => None,
        }
    };
    let mut total = [0u32; 2];
    let mut add = |body: &[u8]| {
        if let Some((side, drops)) = drops_in(body) {
            total[side] = total[side].wrapping_add(drops);
        }
    };
    netlink::request(libc::RTM_GETQDISC, true, &[0; FIXED_BYTES], &[], &mut add).ok();
    total
}
