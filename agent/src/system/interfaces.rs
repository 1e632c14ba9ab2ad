//! The interfaces of the calling thread's own network namespace.

use std::fs;

use nix::net::if_::if_nametoindex;

use super::kernel;
use crate::gateway::{Link, PerDirection};

pub(super) fn default_route() -> Option<String> {
    default_interface(&read("route").unwrap_or_default(), &read("ipv6_route").unwrap_or_default())
}

pub(super) fn link(name: &str) -> Option<Link> {
    let index = if_nametoindex(name).ok()?;
    // If the flags cannot be read, assume that the link is up.
    Some(Link { index, is_up: kernel::is_running(name).unwrap_or(true) })
}

pub(super) fn counters(interface: &str) -> Result<PerDirection<u64>, String> {
    let table =
        read("dev").map_err(|error| format!("cannot read the interfaces' counters: {error}"))?;
    find_counters(&table, interface)
        .ok_or_else(|| format!("there is no interface named {interface:?}"))
}

fn read(file: &str) -> std::io::Result<String> {
    fs::read_to_string(format!("/proc/thread-self/net/{file}"))
        .or_else(|_| fs::read_to_string(format!("/proc/net/{file}")))
}

pub(crate) fn find_counters(table: &str, interface: &str) -> Option<PerDirection<u64>> {
    let (_, numbers) = table
        .lines()
        .filter_map(|line| line.rsplit_once(':'))
        .find(|(name, _)| name.trim() == interface)?;
    let column = |index| numbers.split_whitespace().nth(index)?.parse().ok();
    Some([column(0)?, column(8)?])
}

/// The interface of the best IPv4 default route, or failing that the best IPv6 one.
pub(crate) fn default_interface(ipv4: &str, ipv6: &str) -> Option<String> {
    let best = |table: &str, [name, mask, metric]: [usize; 3], radix| {
        let defaults = table.lines().filter_map(|line| {
            let columns: Vec<&str> = line.split_whitespace().collect();
            let is_default = columns.get(mask)?.bytes().all(|digit| digit == b'0');
            let route =
                (u32::from_str_radix(columns.get(metric)?, radix).ok()?, *columns.get(name)?);
            // Reject and blackhole routes are on `lo` or on no interface.
            (is_default && !matches!(route.1, "lo" | "*")).then_some(route)
        });
        defaults.min().map(|(_, name)| name.to_owned())
    };
    best(ipv4, [0, 7, 6], 10).or_else(|| best(ipv6, [9, 1, 5], 16))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counters_are_found_by_the_whole_name_and_pass_32_bits() {
        let table = "Inter-| Receive | Transmit\n wan0.7: 1 0 0 0 0 0 0 0 2 0\n  wan0:5000000000 9 0 0 0 0 0 0 777 3 0\n";
        assert_eq!(find_counters(table, "wan0"), Some([5_000_000_000, 777]));
        assert_eq!(find_counters(table, "wan"), None);
    }

    #[test]
    fn the_default_route_with_the_lowest_metric_is_the_wan() {
        let ipv4 = "Iface Destination Gateway Flags RefCnt Use Metric Mask\n\
                    br-lan 0001A8C0 00000000 0001 0 0 0 00FFFFFF\n\
                    wwan0 00000000 0100000A 0003 0 0 700 00000000\n\
                    pppoe-wan 00000000 0100400A 0003 0 0 10 00000000\n";
        let ipv6 =
            "0 00 0 00 0 ffffffff 1 0 00200200 lo\n0 00 0 00 fe80 00000400 1 0 00000003 eth1\n";
        assert_eq!(default_interface(ipv4, ipv6).unwrap(), "pppoe-wan");
        assert_eq!(default_interface("", ipv6).unwrap(), "eth1");
    }
}
