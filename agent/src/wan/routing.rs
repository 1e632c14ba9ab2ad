//! What the agent asks of the kernel's routing, which tests replace with a model.

use std::net::IpAddr;

use linegauge_schemas::methods::IpVersion;

pub(crate) trait Routing {
    /// The default routes of both families, in every table.
    fn default_routes(&self) -> Result<Vec<DefaultRoute>, String>;

    fn link(&self, interface: &str) -> Option<Link>;

    /// How a socket with this binding would reach an address. `None` if it has no route, or if the
    /// agent may not bind a socket so.
    fn route(&self, to: IpAddr, binding: &Binding) -> Option<Route>;

    /// The address that packets would have if they left by this interface.
    fn source(&self, to: IpAddr, interface: &str) -> Option<IpAddr>;

    /// Whether some rule drops the marked packets that the rules before it did not route, as mwan3's do.
    fn has_exclusive_marks(&self) -> bool;

    /// Whether IPv4 packets are dropped if they arrive on this interface while the way back to their
    /// sender is another (`rp_filter` 1).
    fn has_strict_reverse_path(&self, interface: &str) -> bool;
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct DefaultRoute {
    pub(crate) interface: String,
    pub(crate) family: IpVersion,
    pub(crate) is_in_main_table: bool,
    pub(crate) metric: u32,
}

/// A network interface at one moment.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Link {
    /// It changes when the interface is recreated, as PPPoE does on each connection.
    pub(crate) index: u32,
    pub(crate) is_up: bool,
    pub(crate) is_ethernet: bool,
    /// The kernel's name for a virtual interface's type, such as `wireguard`.
    pub(crate) kind: String,
    /// The interface that it runs over, if that is known.
    pub(crate) lower: Option<String>,
}

/// The options of a socket that decide its route.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Binding {
    pub(crate) device: Option<String>,
    pub(crate) source: Option<IpAddr>,
    pub(crate) mark: Option<u32>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Route {
    pub(crate) interface: String,
    pub(crate) reach: Reach,
}

/// Where a route's destination is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// It is the gateway itself.
    Local,
    /// It is on a network that the gateway is connected to.
    OnLink,
    Remote,
}
