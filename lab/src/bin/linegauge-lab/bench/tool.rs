//! The two capacity tools: how to start each, and how to read its answer.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use linegauge_lab::netns::Isp;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::record::Record;
use serde_json::Value;

use crate::process::{command, own_client, own_peer};

pub(super) enum Tool {
    Linegauge,
    Udpst(PathBuf),
}

/// What to ask of a client.
#[derive(Clone, Copy)]
pub(super) enum Load {
    /// Its defaults.
    Search,
    /// Its quickest search, for 10 s, with no jumbo packets.
    Ceiling,
    /// This many Mbit/s, up to 1000, for 10 s.
    Fixed(u32),
}

/// A client's answer, in Mbit/s.
#[derive(Debug, Clone, Default)]
pub(super) struct Reading {
    pub(super) max: f64,
    /// OB-UDPST has only its maximum.
    pub(super) headline: f64,
    pub(super) mean: f64,
    pub(super) boost: Option<f64>,
    pub(super) is_contended: bool,
    /// Why the tool marked the result as unreliable.
    pub(super) caveat: Option<String>,
    /// The megabytes that arrived.
    pub(super) megabytes: f64,
}

impl Tool {
    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Linegauge => "Linegauge",
            Self::Udpst(_) => "OB-UDPST",
        }
    }

    pub(super) fn server(&self, load: Load) -> Command {
        match (self, load) {
            (Self::Linegauge, _) => own_peer(""),
            (Self::Udpst(path), Load::Ceiling) => {
                command(path.clone(), &format!("-j {}", Isp::ADDRESS))
            }
            (Self::Udpst(path), _) => command(path.clone(), &Isp::ADDRESS.to_string()),
        }
    }

    pub(super) fn client(&self, direction: Direction, load: Load) -> Command {
        let mut client = match self {
            Self::Linegauge => {
                let flags = match load {
                    Load::Search => String::new(),
                    Load::Ceiling => "--duration 10s".to_owned(),
                    Load::Fixed(megabits) => format!("--rate {megabits}Mbit/s"),
                };
                own_client("capacity", &format!("--direction {direction} {flags}"))
            }
            Self::Udpst(path) => {
                let flags = match load {
                    Load::Search => String::new(),
                    Load::Ceiling => "-j -A C".to_owned(),
                    Load::Fixed(megabits) => format!("-I {megabits}"),
                };
                let direction_flag = if direction == Direction::Up { "-u" } else { "-d" };
                command(path.clone(), &format!("{direction_flag} -f json {flags} {}", Isp::ADDRESS))
            }
        };
        client.stdout(Stdio::piped());
        client
    }

    /// `None` if the client gave no result.
    pub(super) fn read(&self, output: &str) -> Option<Reading> {
        match self {
            Self::Linegauge => read_record(&serde_json::from_str(output).ok()?),
            Self::Udpst(_) => read_udpst(&serde_json::from_str(output).ok()?),
        }
    }
}

fn read_record(record: &Record) -> Option<Reading> {
    let result = record.capacity()?;
    let megabits = |bps: u64| bps as f64 / 1e6;
    let intervals = &result.main.intervals;
    Some(Reading {
        max: megabits(result.max_bps?),
        headline: megabits(result.sustained_bps?),
        mean: intervals.iter().map(|interval| megabits(interval.bps)).sum::<f64>()
            / intervals.len() as f64,
        boost: (result.modes.len() > 1).then(|| megabits(result.modes[0].level_bps)),
        is_contended: result.contended,
        caveat: record.reason.as_ref().map(ToString::to_string),
        megabytes: result.covered_bytes as f64 / 1e6,
    })
}

fn read_udpst(report: &Value) -> Option<Reading> {
    let output = &report["Output"];
    let max = output["AtMax"]["MaxIPLayerCapacity"].as_f64().filter(|max| *max > 0.0)?;
    let seconds: Vec<f64> = output["IncrementalResult"]
        .as_array()?
        .iter()
        .filter_map(|second| second["IPLayerCapacity"].as_f64())
        .collect();
    let megabits: f64 = seconds.iter().sum();
    Some(Reading {
        max,
        headline: max,
        mean: megabits / seconds.len() as f64,
        megabytes: megabits / 8.0,
        ..Reading::default()
    })
}
