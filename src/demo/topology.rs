//! The demo's network: emulated lines, or loopback where those are not possible.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};

use anyhow::Result;
use linegauge_measure::PORT;
use linegauge_simulator::netns::{Home, Isp, Namespace, gain_privileges};

/// Each home's name, description and link flags, and whether it has cross traffic.
const HOMES: [(&str, &str, &str, bool); 4] = [
    ("fibre", "clean fibre, 100 Mbit/s both ways", "--profile pon --rate 100Mbit/s", false),
    (
        "cable",
        "bloated cable, 50 down and 10 up, with a 400 ms queue",
        "--profile cable --rate 50Mbit/s --up-rate 10Mbit/s --queue 400ms",
        false,
    ),
    (
        "dsl",
        "lossy DSL, 16 down and 2 up, losing 1%",
        "--profile dsl --rate 16Mbit/s --up-rate 2Mbit/s --loss 1%",
        false,
    ),
    (
        "busy-home",
        "4G, with a household streaming video at 3 Mbit/s",
        "--profile 4g --rate 30Mbit/s --up-rate 5Mbit/s",
        true,
    ),
];

pub(super) struct Topology {
    /// `None` on loopback.
    isp: Option<Isp>,
    pub(super) households: Vec<Household>,
    /// What is being measured, for the user.
    pub(super) description: String,
}

pub(super) struct Household {
    pub(super) name: &'static str,
    pub(super) is_busy: bool,
    home: Option<Home>,
}

impl Topology {
    /// Builds the topology. Call this before any thread has started.
    pub(super) fn build() -> Self {
        Self::on_lines().unwrap_or_else(|why| Self::on_loopback(&format!("{why:#}")))
    }

    fn on_lines() -> Result<Self> {
        gain_privileges()?;
        let isp = Isp::new()?;
        let mut description =
            "This demo does not measure your Internet connection. It sends real packets over\n\
                               lines that are emulated on this machine:\n"
                .to_owned();
        let mut households = Vec::new();
        for (name, about, flags, is_busy) in HOMES {
            households.push(Household {
                name,
                is_busy,
                home: Some(isp.connect(Some(&flags.parse()?))?),
            });
            description += &format!("\n  {name:<11}{about}");
        }
        Ok(Self { isp: Some(isp), households, description })
    }

    pub(super) fn on_loopback(why: &str) -> Self {
        let households = [("home-1", false), ("home-2", false), ("busy-home", true)];
        let description = format!(
            "This demo does not measure your Internet connection. It is not emulating lines\n({why}),\n\
             so it sends real packets at fixed rates over loopback and reports what arrives.\n\
             One agent waits for a quiet line, which a 3 Mbit/s stream denies it."
        );
        Self {
            isp: None,
            households: households
                .map(|(name, is_busy)| Household { name, is_busy, home: None })
                .into(),
            description,
        }
    }

    pub(super) fn isp_namespace(&self) -> Option<&Namespace> {
        self.isp.as_ref().map(|isp| &isp.namespace)
    }

    pub(super) fn namespaces(&self) -> impl Iterator<Item = &Namespace> {
        self.households.iter().filter_map(Household::namespace).chain(self.isp_namespace())
    }

    pub(super) fn peer_listen(&self) -> SocketAddr {
        if self.isp.is_some() {
            (Isp::ADDRESS, PORT).into()
        } else {
            (Ipv4Addr::LOCALHOST, 0).into()
        }
    }

    /// The plans, with `PEER` standing for the peer's address.
    pub(super) fn plans(&self) -> &'static [&'static str] {
        match self.isp {
            Some(_) => &[include_str!("lines.yaml"), include_str!("methods.yaml")],
            None => &[include_str!("loopback.yaml"), include_str!("loopback-busy.yaml")],
        }
    }

    /// A source socket at the ISP, and the viewer's socket in the home that it is connected to.
    pub(super) fn stream_to(&self, household: &Household) -> Result<[UdpSocket; 2]> {
        let bind = |namespace: Option<&Namespace>, ip: IpAddr| {
            let bind = || Ok(UdpSocket::bind((ip, 0))?);
            namespace.map_or_else(bind, |namespace| namespace.inside(bind))
        };
        let viewer = bind(
            household.namespace(),
            household.home.as_ref().map_or(Ipv4Addr::LOCALHOST, |home| home.address).into(),
        )?;
        let source = bind(self.isp_namespace(), self.peer_listen().ip())?;
        source.connect(viewer.local_addr()?)?;
        Ok([source, viewer])
    }
}

impl Household {
    pub(super) fn namespace(&self) -> Option<&Namespace> {
        self.home.as_ref().map(|home| &home.namespace)
    }

    pub(super) fn wan(&self) -> &'static str {
        if self.home.is_some() { Home::INTERFACE } else { "lo" }
    }
}
