# yaml-language-server: $schema=../../docs/plan.schema.json
# Modelled on the FCC's Measuring Broadband America. Report with: linegauge report --profile fcc
version: 1
name: fcc
timezone: agent                     # from the roster
end: 2027-12-31                     # set the campaign's last day

peers:
  nearest: peer.example.net

windows:
  peak: { from: "19:00", to: "23:00" }
  off-peak: { from: "23:00", to: "19:00" }

tasks:
  download: { method: tcp, peer: nearest, direction: down, connections: 3, duration: 10s }
  upload: { method: tcp, peer: nearest, direction: up, connections: 3, duration: 10s }
  lag: { method: rpm, peer: nearest }
  ping: { method: latency, peer: nearest, duration: 10m, interval: 1s }

schedules:
  evening:
    every: 1h
    window: peak
    run: [download, upload]
    require: &quiet
      quiet: { down: 64 kbit/s, up: 32 kbit/s }
      retry: { every: 1m, for: 25m }
  day-and-night: { every: 6h, window: off-peak, run: [download, upload], require: *quiet }
  responsiveness: { cron: "0 4,21 * * *", run: [lag], require: *quiet }
  always: { every: 10m, spread: 0, run: [ping] }

# Enough for every test on a line of 300/20 Mbit/s. A faster line runs an even sample of them.
budget: { monthly: 200 GB }
