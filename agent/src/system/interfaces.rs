//! The counters of the interfaces in the calling thread's network namespace.

use std::fs;

use super::{ethtool, qdiscs};
use crate::gateway::Counters;

pub(super) fn counters(interface: &str) -> Result<Counters, String> {
    let table = fs::read_to_string("/proc/thread-self/net/dev")
        .or_else(|_| fs::read_to_string("/proc/net/dev"))
        .map_err(|error| format!("cannot read the interfaces' counters: {error}"))?;
    let counters = find_counters(&table, interface)
        .ok_or_else(|| format!("there is no interface named {interface:?}"))?;
    Ok(Counters {
        driver_bytes: ethtool::byte_counters(interface),
        drops: qdiscs::drops(interface),
        ..counters
    })
}

pub(crate) fn find_counters(table: &str, interface: &str) -> Option<Counters> {
    let (_, numbers) = table
        .lines()
        .filter_map(|line| line.rsplit_once(':'))
        .find(|(name, _)| name.trim() == interface)?;
    let column = |index| numbers.split_whitespace().nth(index)?.parse().ok();
    Some(Counters {
        bytes: [column(0)?, column(8)?],
        packets: Some([column(1)?, column(9)?]),
        ..Counters::default()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counters_are_found_by_the_whole_name_and_pass_32_bits() {
        let table = "Inter-| Receive | Transmit\n wan0.7: 1 0 0 0 0 0 0 0 2 0\n  wan0:5000000000 9 0 0 0 0 0 0 777 3 0\n";
        let counters = find_counters(table, "wan0").unwrap();
        assert_eq!((counters.bytes, counters.packets), ([5_000_000_000, 777], Some([9, 3])));
        assert!(find_counters(table, "wan").is_none());
    }
}
