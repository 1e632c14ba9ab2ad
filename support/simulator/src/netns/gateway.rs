//! A gateway as routers are: with a LAN behind NAT, a second way out, policy routes and tunnels.

use std::net::{Ipv4Addr, SocketAddr};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::tunnel::Tunnel;
use super::{Home, Isp, Namespace, Uplink};
use crate::link::Line;

impl Home {
    /// Gives the gateway another line, whose default route is in a table of its own. No rule uses that yet.
    pub fn add_wan(&self, isp: &Isp, interface: &str, line: &Line, table: u32) -> Result<Uplink> {
        let uplink = isp.attach(&self.namespace, interface, Some(line))?;
        self.namespace.ip(&format!("route add default dev {interface} table {table}"))?;
        Ok(uplink)
    }

    /// A computer on the gateway's LAN, which reaches the ISP by IPv4 through NAT. It needs `nft`.
    pub fn add_lan(&self) -> Result<Namespace> {
        let computer = Namespace::new()?;
        self.namespace.ip(&format!(
            "link add br-lan type veth peer name eth0 netns {}\naddress add 192.168.1.1/24 dev br-lan\nlink set br-lan up",
            computer.path()
        ))?;
        computer.ip("address add 192.168.1.2/24 dev eth0\nlink set eth0 up\nroute add default via 192.168.1.1")?;
        self.namespace.inside(|| Ok(std::fs::write("/proc/sys/net/ipv4/ip_forward", "1")?))?;
        self.namespace.nft(
            "add table ip nat; add chain ip nat out { type nat hook postrouting priority 100; }; \
             add rule ip nat out iifname br-lan masquerade",
        )?;
        Ok(computer)
    }

    /// Moves IPv4's default route into a tunnel over the line's IPv6, as DS-Lite does.
    pub fn add_access_tunnel(&self, isp: &Isp, interface: &str) -> Result<Tunnel> {
        let tunnel = Tunnel::new(
            (&self.namespace, interface),
            (&isp.namespace, "aftr"),
            SocketAddr::new(Isp::ADDRESS_V6.into(), 0),
        )?;
        let inner = Ipv4Addr::new(192, 0, 0, 2);
        self.namespace.ip(&format!(
            "address flush dev {} to 0.0.0.0/0\naddress add {inner}/32 dev {interface}\nroute replace default dev {interface}",
            Self::INTERFACE
        ))?;
        isp.namespace.ip(&format!("route add {inner} dev aftr"))?;
        Ok(tunnel)
    }
}

impl Namespace {
    /// Runs `nft` commands inside.
    pub fn nft(&self, commands: &str) -> Result<()> {
        let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default());
        let mut command = Command::new("nft");
        command.arg(commands).env("PATH", path).stderr(Stdio::piped());
        let output = self.spawn(&mut command).context("nftables is needed")?.wait_with_output()?;
        ensure!(
            output.status.success(),
            "nft failed: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        );
        Ok(())
    }
}
