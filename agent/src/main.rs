//! `linegauge-agent`, the program that runs on a gateway.

fn main() -> std::process::ExitCode {
    linegauge_agent::main()
}
