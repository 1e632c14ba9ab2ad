# yaml-language-server: $schema=../../docs/plan.schema.json
# Modelled on NTIA's BEAD performance testing. Report with: linegauge report --profile bead
version: 1
name: bead
timezone: agent                     # from the roster
# Set the week of testing, one a year:
start: 2027-03-01
end: 2027-03-07

peers:
  exchange: peer.example.net        # at or beyond the designated exchange point

windows:
  evening: { from: "18:00", to: "24:00" }

# A transfer is sized to last its duration, so 17 s leaves room above the 15 s that are required.
tasks:
  download: { method: tcp, peer: exchange, direction: down, connections: 4, duration: 17s }
  upload: { method: tcp, peer: exchange, direction: up, connections: 4, duration: 17s }
  ping: { method: latency, peer: exchange, duration: 1s, interval: 1s }   # one probe, so one row of a file

schedules:
  # Each direction has a schedule of its own, so that a busy hour for one does not hold up the other.
  # A test waits only for traffic above 10% of the committed rate, which is the roster's `down` or `up`.
  down:
    every: 1h
    window: evening
    spread: 5m
    run: [download]
    require: { quiet: { down: 10% }, retry: { every: 1m, for: 54m } }
  up:
    every: 1h
    window: evening
    spread: 5m
    run: [upload]
    require: { quiet: { up: 10% }, retry: { every: 1m, for: 54m } }
  latency: { every: 1m, window: evening, run: [ping] }

# Enough for every test on a line of 1 Gbit/s each way. A filing needs them all, so raise it for faster lines.
budget: { daily: 35 GB }
