//! A driver's own byte counters, as `ethtool -S` shows them. They include the traffic that hardware
//! offload forwards without the kernel.

use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use nix::libc;

use super::netlink::{number, text};
use crate::gateway::PerDirection;

const GET_STRINGS: u32 = 0x1B;
const GET_STATISTICS: u32 = 0x1D;
const GET_SET_SIZE: u32 = 0x37;
const STATISTICS_SET: u32 = 1;
const NAME_BYTES: usize = 32;

/// The kernel writes as many entries as the driver has then, which may have grown since it was asked.
const SPARE_ENTRIES: usize = 1024;

/// The names that drivers give a port's totals, in lower case and without punctuation. Where a driver
/// has both, the hardware's come before the ones that it copies from the kernel.
const NAMES: [PerDirection<&str>; 9] = [
    ["rxbytesphy", "txbytesphy"],
    ["rxbytesnic", "txbytesnic"],
    ["portrxbytes", "porttxbytes"],
    ["rxgoodbyte", "txbyte"],
    ["ingoodoctets", "outoctets"],
    ["ifinoctets", "ifoutoctets"],
    ["goodoctetsreceived", "goodoctetssent"],
    ["rxoctets", "txoctets"],
    ["rxbytes", "txbytes"],
];

pub(super) fn byte_counters(interface: &str) -> Option<PerDirection<u64>> {
    let positions = positions(&names(interface)?)?;
    let values = values(interface)?;
    Some([*values.get(positions[0])?, *values.get(positions[1])?])
}

/// A switch's port lists the kernel's counters first, and then the hardware's under a like name.
fn positions(names: &[String]) -> Option<PerDirection<usize>> {
    let is = |name: &str, wanted: &str| {
        let letters = name.bytes().filter(u8::is_ascii_alphanumeric);
        letters.map(|letter| letter.to_ascii_lowercase()).eq(wanted.bytes())
    };
    let find = |wanted| names.iter().rposition(|name| is(name, wanted));
    NAMES.iter().find_map(|[received, sent]| Some([find(received)?, find(sent)?]))
}

fn names(interface: &str) -> Option<Vec<String>> {
    let room = (count(interface)? + SPARE_ENTRIES) * NAME_BYTES;
    let answer = ask(interface, &[GET_STRINGS, STATISTICS_SET, 0], room)?;
    Some(answer[12..].chunks(NAME_BYTES).take(number(&answer[8..])? as usize).map(text).collect())
}

fn values(interface: &str) -> Option<Vec<u64>> {
    let answer = ask(interface, &[GET_STATISTICS, 0], (count(interface)? + SPARE_ENTRIES) * 8)?;
    let values = answer[8..].as_chunks().0.iter().take(number(&answer[4..])? as usize);
    Some(values.map(|bytes| u64::from_ne_bytes(*bytes)).collect())
}

fn count(interface: &str) -> Option<usize> {
    let mask = (1u64 << STATISTICS_SET).to_ne_bytes();
    let head = [GET_SET_SIZE, 0, number(&mask)?, number(&mask[4..])?];
    Some(number(&ask(interface, &head, 4)?[16..])? as usize).filter(|count| *count > 0)
}

/// Gives the kernel a command's head and room after it, and returns both as it left them.
#[allow(unsafe_code)]
fn ask(interface: &str, head: &[u32], room: usize) -> Option<Vec<u8>> {
    let socket = UnixDatagram::unbound().ok()?;
    let mut buffer: Vec<u8> = head.iter().flat_map(|word| word.to_ne_bytes()).collect();
    buffer.resize(buffer.len() + room, 0);
    // SAFETY: zero is valid for all of an `ifreq`, and its name keeps a final zero. The buffer
    // outlives the call, and the callers give it room for all that the kernel writes.
    let status = unsafe {
        let mut request: libc::ifreq = std::mem::zeroed();
        for (place, byte) in
            request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes())
        {
            *place = byte as libc::c_char;
        }
        request.ifr_ifru.ifru_data = buffer.as_mut_ptr().cast();
        libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request)
    };
    (status == 0).then_some(buffer)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hardwares_totals_are_preferred_and_a_queues_are_not_taken() {
        for (names, expected) in [
            ("tx_packets tx_bytes rx_packets rx_bytes TxDrop TxBytes RxDrop RxBytes", Some([7, 5])),
            ("tx_bytes rx_bytes in_good_octets in_bad_octets out_octets", Some([2, 4])),
            ("rx_bytes tx_bytes rx_bytes_phy tx_bytes_phy", Some([2, 3])),
            ("peer_ifindex rx_queue_0_bytes tx_queue_0_bytes", None),
        ] {
            let names: Vec<_> = names.split(' ').map(str::to_owned).collect();
            assert_eq!(positions(&names), expected);
        }
    }
}
