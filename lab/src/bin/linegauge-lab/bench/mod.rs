//! `linegauge-lab bench`: runs Linegauge and other tools alternately on the same lines.

mod capacity;
mod rpm;
mod shared;
mod tcp;
mod tool;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use linegauge_schemas::methods::Direction;
use linegauge_terminal::{bad_input, print_line};

use tool::Tool;

const DIRECTIONS: [Direction; 2] = [Direction::Down, Direction::Up];

#[derive(Args)]
pub(crate) struct Bench {
    /// OB-UDPST's `udpst` program.
    #[arg(long, value_name = "PATH")]
    udpst: Option<PathBuf>,
    /// Cloudflare's `mach` program. It is kept inside a namespace, and reports to no one.
    #[arg(long, value_name = "PATH", requires = "nginx")]
    mach: Option<PathBuf>,
    /// The `nginx` program, as mach's server.
    #[arg(long, value_name = "PATH", requires = "mach")]
    nginx: Option<PathBuf>,
    /// The `iperf3` program.
    #[arg(long, value_name = "PATH")]
    iperf3: Option<PathBuf>,
    /// How often to run each case.
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Run only these parts.
    #[arg(long, value_enum, value_delimiter = ',', default_values = ["accuracy", "profiles", "shared", "cost", "ceiling", "crowd", "rpm", "tcp"])]
    only: Vec<Part>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Capacity on lines of known rate.
    Accuracy,
    /// Capacity on each kind of access line.
    Profiles,
    /// Capacity beside neighbours' TCP.
    Shared,
    /// Its bytes, drops and processor time.
    Cost,
    /// Its highest rate on a bare veth pair, with one core at each end.
    Ceiling,
    /// One server with 100 capacity tests at once.
    Crowd,
    /// Responsiveness, its goodput and its memory.
    Rpm,
    /// TCP throughput, its path MTU and its processor time.
    Tcp,
}

impl Bench {
    pub(crate) fn run(self) -> Result<()> {
        let mut other_tools =
            [&self.udpst, &self.mach, &self.nginx, &self.iperf3].into_iter().flatten();
        if let Some(path) =
            other_tools.find(|path| !path.is_file() && path.components().count() > 1)
        {
            return Err(bad_input(format!("there is no program at {}", path.display())));
        }
        let tools: Vec<Tool> =
            std::iter::once(Tool::Linegauge).chain(self.udpst.clone().map(Tool::Udpst)).collect();
        for part in &self.only {
            match part {
                Part::Accuracy => self.accuracy(&tools)?,
                Part::Profiles => self.profiles(&tools)?,
                Part::Shared => self.shared(&tools)?,
                Part::Cost => self.cost(&tools)?,
                Part::Ceiling => self.ceiling(&tools)?,
                Part::Crowd => self.crowd(&tools)?,
                Part::Rpm => self.responsiveness()?,
                Part::Tcp => self.throughput()?,
            }
            print_line("")?;
        }
        Ok(())
    }
}

/// The least and the greatest of some figures.
fn spread(figures: impl Iterator<Item = f64>, decimals: usize) -> String {
    let (min, max) = figures.fold((f64::INFINITY, f64::NEG_INFINITY), |(min, max), figure| {
        (min.min(figure), max.max(figure))
    });
    // Adding zero turns a negative zero into a plain one.
    let scale = 10_f64.powi(decimals as i32);
    let show = |figure: f64| format!("{:.decimals$}", (figure * scale).round() / scale + 0.0);
    match (show(min), show(max)) {
        _ if min > max => "-".to_owned(),
        (min, max) if min == max => min,
        (min, max) => format!("{min} to {max}"),
    }
}
