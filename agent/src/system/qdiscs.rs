//! The packets that a shaper on the gateway drops after the line's counters have counted them.

use nix::libc;
use nix::net::if_::{if_indextoname, if_nametoindex};

use super::netlink::{self, attribute, number};

/// The length of `tcmsg`.
const FIXED_BYTES: usize = 20;

const ROOT: u32 = 0xFFFF_FFFF;
const INGRESS: u32 = 0xFFFF_FFF1;

/// By the interface's own policer, and by the queues of the `ifb` devices that SQM shapes ingress on.
pub(super) fn ingress_drops(interface: &str) -> u32 {
    let own = if_nametoindex(interface).ok();
    let is_ifb =
        |index| if_indextoname(index).is_ok_and(|name| name.as_bytes().starts_with(b"ifb"));
    let drops_in = |body: &[u8]| {
        let (fixed, attributes) = body.split_at_checked(FIXED_BYTES)?;
        let index = number(&fixed[4..])?;
        let drops = number(attribute(attributes, libc::TCA_STATS)?.get(12..)?)
            .filter(|drops| *drops > 0)?;
        match number(&fixed[12..])? {
            INGRESS => (Some(index) == own).then_some(drops),
            ROOT => is_ifb(index).then_some(drops),
            _ => None,
        }
    };
    let mut total: u32 = 0;
    let mut add = |body: &[u8]| total = total.wrapping_add(drops_in(body).unwrap_or(0));
    netlink::request(libc::RTM_GETQDISC, true, &[0; FIXED_BYTES], &[], &mut add).ok();
    total
}
