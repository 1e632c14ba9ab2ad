//! Fixed inputs that the fuzz targets of several methods share.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use crate::admission::Terms;
use crate::udp::Time;

pub(crate) const SENDER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 5000);
pub(crate) const NOW: Time = Time::from_unix(Duration::from_secs(1_800_000_000));
pub(crate) const TERMS: Terms =
    Terms { ceiling_bps: 10_000_000, longest: Duration::from_secs(10), lab_tests: true };
