//! `linegauge-lab run`.

use std::process::Command;

use anyhow::{Result, ensure};
use clap::Args;
use linegauge_lab::link::Line;
use linegauge_lab::netns::Isp;
use linegauge_schemas::units::ByteSize;

use crate::process::Process;

#[derive(Args)]
pub(crate) struct Run {
    /// One command for the ISP, which is stopped when the home's has ended.
    #[arg(long, value_name = "COMMAND")]
    isp: String,
    /// A shell command for the home.
    #[arg(long, value_name = "COMMAND")]
    home: String,
    /// Join the two with a bare veth pair, and no emulated line.
    #[arg(long, conflicts_with = "Line")]
    bare: bool,
    #[command(flatten)]
    line: Line,
}

impl Run {
    pub(crate) fn run(self) -> Result<()> {
        let isp = Isp::new()?;
        let home = isp.connect((!self.bare).then_some(&self.line))?;
        let _server = Process::start_server(
            &isp.namespace,
            Command::new("sh").args(["-c", &format!("exec {}", self.isp)]),
            None,
        )?;
        let ended =
            Process::start(&home.namespace, Command::new("sh").args(["-c", &self.home]), None)?
                .wait()?;
        for (direction, totals) in
            ["down", "up"].into_iter().zip(home.totals().into_iter().flatten())
        {
            let bytes = ByteSize::from_bytes(totals.bytes);
            eprintln!(
                "{direction}: {} packets ({bytes:.1}) offered to the line, {} dropped",
                totals.packets, totals.dropped
            );
        }
        ensure!(ended.status.success(), "the home's command ended with {}", ended.status);
        Ok(())
    }
}
