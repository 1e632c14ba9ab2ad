//! The address of a peer, as a plan or a command line gives it.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use crate::text::{InvalidValue, invalid, written_as_text};

/// A host name or IP address, with an optional port: `peer.example.net`, `[2001:db8::1]:9000`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Host {
    name: String,
    port: Option<u16>,
}

impl Host {
    /// The name and port to resolve.
    pub fn or_port(&self, default: u16) -> (&str, u16) {
        (&self.name, self.port.unwrap_or(default))
    }
}

impl From<SocketAddr> for Host {
    fn from(address: SocketAddr) -> Self {
        Self { name: address.ip().to_string(), port: Some(address.port()) }
    }
}

impl FromStr for Host {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let text = text.trim();
        if let Ok(address) = text.parse::<SocketAddr>() {
            return Ok(address.into());
        }
        if let Ok(address) = text.trim_matches(['[', ']']).parse::<IpAddr>() {
            return Ok(Self { name: address.to_string(), port: None });
        }
        let refusal = || {
            invalid!(
                "{text:?} is not a host; write a name or an IP address, with \":port\" if needed"
            )
        };
        let (name, port) = match text.split_once(':') {
            Some((name, port)) => (name, Some(port.parse().map_err(|_| refusal())?)),
            None => (text, None),
        };
        let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
        if name.is_empty() || !name.chars().all(allowed) {
            return Err(refusal());
        }
        Ok(Self { name: name.to_owned(), port })
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Some(port) if self.name.parse::<Ipv6Addr>().is_ok() => {
                write!(f, "[{}]:{port}", self.name)
            }
            Some(port) => write!(f, "{}:{port}", self.name),
            None => f.write_str(&self.name),
        }
    }
}

written_as_text!(Host, { "type": "string", "examples": ["peer.example.net", "[2001:db8::1]:24601"] });

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_both_address_families_take_an_optional_port() {
        for (text, name, port) in [
            ("peer.example.net", "peer.example.net", 1),
            ("peer.example.net:9", "peer.example.net", 9),
            ("192.0.2.1:9", "192.0.2.1", 9),
            ("2001:db8::1", "2001:db8::1", 1),
            ("[2001:db8::1]", "2001:db8::1", 1),
            ("[2001:db8::1]:9", "2001:db8::1", 9),
        ] {
            let host: Host = text.parse().unwrap();
            assert_eq!(host.or_port(1), (name, port));
            assert_eq!(host.to_string().parse(), Ok(host));
        }
    }

    #[test]
    fn urls_and_lists_are_not_hosts() {
        for text in ["", "udp://peer", "a.example, b.example", "peer:70000"] {
            assert!(text.parse::<Host>().is_err(), "{text}");
        }
    }
}
