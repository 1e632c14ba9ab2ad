//! The gateway's own settings, which no plan overrides.

use std::path::PathBuf;

use clap::Args;
use linegauge_schemas::Host;
use linegauge_schemas::methods::Method;
use linegauge_schemas::units::{BitRate, ByteSize, Interval};

/// A smaller store would have no space for records beside the plans.
const MIN_STORAGE: ByteSize = ByteSize::from_bytes(500_000);

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "The owner's limits and the gateway's settings, reloaded on SIGHUP")]
pub(crate) struct Config {
    /// The daily data cap on test traffic, for all plans together.
    #[arg(long, value_name = "SIZE")]
    pub(crate) budget_daily: Option<ByteSize>,
    /// The monthly data cap on test traffic, for all plans together.
    #[arg(long, value_name = "SIZE")]
    pub(crate) budget_monthly: Option<ByteSize>,
    /// The methods that may run. Default: all.
    #[arg(long, value_name = "METHOD", num_args = 0.., value_delimiter = ',', value_parser = known_method)]
    pub(crate) methods: Option<Vec<Method>>,
    /// The size limit of the agent's database. Default: 8 MB, or 64 MB with no controller.
    #[arg(long, value_name = "SIZE", value_parser = enough_storage)]
    pub(crate) storage: Option<ByteSize>,
    /// The longest time before latency records are written to flash.
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = at_most_a_day)]
    pub(crate) save_every: Interval,
    /// The line's advertised downstream rate. Default: the agent's label tier-down.
    #[arg(long, value_name = "RATE")]
    pub(crate) tier_down: Option<BitRate>,
    /// The line's advertised upstream rate. Default: the agent's label tier-up.
    #[arg(long, value_name = "RATE")]
    pub(crate) tier_up: Option<BitRate>,
    /// Backup interfaces, with * and ? as wildcards. No test leaves by one. Default:
    /// mobile interfaces, if the line is known not to be mobile.
    #[arg(long, value_name = "PATTERN", num_args = 0.., value_delimiter = ',')]
    pub(crate) wan_backup: Option<Vec<String>>,
    /// Metered interfaces, on which only latency is tested.
    #[arg(long, value_name = "PATTERN", num_args = 0.., value_delimiter = ',')]
    pub(crate) wan_metered: Vec<String>,
    /// The firewall mark that routes a test by the line. Setting it needs CAP_NET_RAW.
    #[arg(long, value_name = "MARK", value_parser = mark)]
    pub(crate) wan_mark: Option<u32>,
    /// The VRF that the line is in.
    #[arg(long, value_name = "INTERFACE")]
    pub(crate) wan_vrf: Option<String>,
    /// Hosts on the Internet to try when a peer does not answer. If one is reachable, the line is
    /// up.
    #[arg(long, value_name = "HOST:PORT", num_args = 0.., value_delimiter = ',')]
    pub(crate) witnesses: Vec<Host>,
    #[command(flatten)]
    pub(crate) counters: Option<CounterSource>,
}

// Byte counters that replace the interface's own: two files, or a command.
#[derive(Debug, Clone, Args)]
pub(crate) struct CounterSource {
    /// A file with the count of bytes received, in place of the line's own counter.
    #[arg(long = "counters-received", value_name = "FILE", group = "source", requires = "sent")]
    pub(crate) received: Option<PathBuf>,
    /// A file with the count of bytes sent, in place of the line's own counter.
    #[arg(
        long = "counters-sent",
        value_name = "FILE",
        requires = "received",
        conflicts_with = "command"
    )]
    pub(crate) sent: Option<PathBuf>,
    /// In place of those files, a shell command that prints both counts within 3 s.
    #[arg(long = "counters-command", value_name = "COMMAND", group = "source")]
    pub(crate) command: Option<String>,
    /// These counters exclude the gateway's own traffic, as a LAN interface's do.
    #[arg(long = "counters-household-only", requires = "source")]
    pub(crate) household_only: bool,
}

impl Config {
    pub(crate) fn allows(&self, method: &Method) -> bool {
        self.methods.as_ref().is_none_or(|allowed| allowed.contains(method))
    }
}

fn known_method(text: &str) -> Result<Method, String> {
    match Method::from(text.trim().to_lowercase()) {
        Method::Other(_) => Err(format!("{text:?} is not one of {}", Method::known_names())),
        method => Ok(method),
    }
}

fn mark(text: &str) -> Result<u32, &'static str> {
    let (digits, radix) = text.strip_prefix("0x").map_or((text, 10), |digits| (digits, 16));
    u32::from_str_radix(digits, radix)
        .map_err(|_| "write a number of 32 bits, such as 256 or 0x100")
}

fn enough_storage(text: &str) -> Result<ByteSize, String> {
    let size = text.parse::<ByteSize>().map_err(|error| error.to_string())?;
    if size.bytes() < MIN_STORAGE.bytes() {
        Err(format!("give {MIN_STORAGE} or more"))
    } else {
        Ok(size)
    }
}

fn at_most_a_day(text: &str) -> Result<Interval, String> {
    let time = text.parse::<Interval>().map_err(|error| error.to_string())?;
    if time.get().as_secs() > 86_400 { Err("give 24h or less".to_owned()) } else { Ok(time) }
}
