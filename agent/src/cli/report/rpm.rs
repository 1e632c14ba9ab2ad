//! Prints a responsiveness result as tables.

use anyhow::Result;
use linegauge_schemas::methods::rpm::RpmResult;
use linegauge_terminal::{print_line, print_table};

use super::{figure, megabits};

pub(super) fn print(result: &RpmResult) -> Result<()> {
    let idle = &result.idle;
    let loaded = &result.loaded;
    let parts = [
        ("DNS", idle.dns_ms, loaded.dns_ms, loaded.new_connection_probes),
        ("TCP handshake", idle.tcp_ms, loaded.tcp_ms, loaded.new_connection_probes),
        ("TLS handshake", idle.tls_ms, loaded.tls_ms, loaded.new_connection_probes),
        ("HTTP, new connection", idle.http_ms, loaded.http_ms, loaded.new_connection_probes),
        ("HTTP, loaded connection", None, loaded.loaded_http_ms, loaded.loaded_connection_probes),
    ];
    let rows = parts.into_iter().filter(|(_, idle, loaded, _)| idle.or(*loaded).is_some()).map(
        |(name, idle, loaded, count)| {
            [name.to_owned(), figure(idle, 1), figure(loaded, 1), count.to_string()]
        },
    );
    print_table(["PART", "IDLE ms", "LOADED ms", "PROBES"], rows)?;
    print_line("")?;
    let rows = [("down", &result.down), ("up", &result.up)].into_iter().filter_map(
        |(direction_name, load)| {
            let load = load.as_ref()?;
            let congestion = load.congestion.clone().unwrap_or_else(|| "not known".to_owned());
            Some([
                direction_name.to_owned(),
                megabits(load.goodput_bps),
                load.connections.to_string(),
                congestion,
            ])
        },
    );
    print_table(["LOAD", "GOODPUT Mbit/s", "CONNECTIONS", "CONGESTION CONTROL"], rows)?;
    print_line(format_args!(
        "\nNew connections, which meet the network's queue: {} RPM\nLoaded ones, which meet the endpoints' too: {} RPM\nDraft {} with {}, {}, {}",
        figure(result.new_connection_rpm, 0),
        figure(result.loaded_connection_rpm, 0),
        result.draft,
        result.peer,
        if result.tls { "over TLS" } else { "without TLS" },
        if result.authenticated { "authenticated" } else { "not authenticated" },
    ))?;
    if result.down.is_none() || result.up.is_none() {
        print_line("One direction was loaded; the draft asks for both, with --direction both")?;
    }
    Ok(())
}
