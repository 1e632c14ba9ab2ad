//! Prints a TCP throughput result as RFC 6349 section 5.2 lays it out.

use anyhow::Result;
use linegauge_schemas::methods::tcp::{Cause, TcpResult};
use linegauge_schemas::units::{BitRate, ByteSize};
use linegauge_terminal::{print_line, print_table};

use super::{key_status, megabits};

pub(super) fn print(result: &TcpResult) -> Result<()> {
    let size = |bytes: u64| format!("{:.1}", ByteSize::from_bytes(bytes));
    let rows = result.transfers.iter().map(|transfer| {
        [
            transfer.direction.to_string(),
            format!("{} x {}", transfer.connections.len(), size(transfer.window_bytes.into())),
            megabits(transfer.achievable_bps),
            megabits(transfer.throughput_bps),
            format!("{:.3}", transfer.transfer_time_ratio),
            format!("{:.2}%", transfer.efficiency_percent),
            format!("{:.0}%", transfer.buffer_delay_percent),
            transfer.cause.as_ref().map_or("", explain).to_owned(),
        ]
    });
    print_table(
        [
            "WAY",
            "WINDOWS",
            "ACHIEVABLE Mbit/s",
            "ACTUAL",
            "TIME RATIO",
            "EFFICIENCY",
            "BUFFER DELAY",
            "LIKELY CAUSE",
        ],
        rows,
    )?;
    print_line("")?;

    let first = &result.transfers[0];
    let directions = result.transfers.iter().rev().take(
        if result.transfers.iter().all(|each| each.direction == first.direction) { 1 } else { 2 },
    );
    for transfer in directions.rev() {
        print_line(format_args!(
            "{}: bottleneck {:.2} ({}), round trip {:.2} ms, BDP {}, segments of {} bytes, {}",
            transfer.direction,
            BitRate::from_bps(transfer.bottleneck_bps),
            if result.bottleneck_measured { "measured" } else { "given" },
            transfer.baseline_rtt_ms,
            size(transfer.bdp_bytes),
            transfer.segment_bytes,
            transfer.congestion,
        ))?;
        let [sender, receiver] = [&transfer.sender_stack, &transfer.receiver_stack]
            .map(|stack| stack.as_deref().unwrap_or("an unknown stack"));
        print_line(format_args!("  from {sender} to {receiver}"))?;
        if transfer.connections.len() > 1 {
            let each: Vec<_> = transfer
                .connections
                .iter()
                .map(|each| format!("{:.2}%", each.efficiency_percent))
                .collect();
            print_line(format_args!("  efficiency of each connection: {}", each.join(", ")))?;
        }
    }
    print_line(format_args!(
        "Path MTU {} to {}, {}",
        result.path_mtu,
        result.peer,
        key_status(result.authenticated)
    ))?;
    result
        .warnings
        .iter()
        .try_for_each(|warning| print_line(format_args!("Warning: {}", warning.message)))
}

fn explain(cause: &Cause) -> &str {
    match cause {
        Cause::Host => "an end's processor",
        Cause::RateCap => "the peer's rate cap",
        Cause::BufferLimit => "a kernel's limit on buffers",
        Cause::NoWindowScale => "no window scaling",
        Cause::Window => "the window is below the BDP",
        Cause::NoSack => "loss without SACK",
        Cause::Policer => "a policer or a very short queue",
        Cause::Loss => "packet loss",
        Cause::Overflow => "a short queue overflowing, or very light loss",
        Cause::TwoWay => "the other direction's queue",
        Cause::Congestion => "other traffic, or a slower bottleneck",
        Cause::Middlebox => "a middlebox lowered the segment size",
        Cause::SlowStart => "too short to make up for slow start",
        other => other.as_str(),
    }
}
