# yaml-language-server: $schema=../../docs/plan.schema.json
# A cheap watch for an operations centre. Report with: linegauge report --profile operations
version: 1
name: operations
timezone: agent                     # from the roster

peers:
  nearest: peer.example.net

tasks:
  ping: { method: latency, peer: nearest, duration: 1m, interval: 1s }
  hd-video: { method: mbm, peer: nearest, rate: 2.5 Mbit/s, rtt: 50ms }
  downstream: { method: capacity, peer: nearest, direction: down }
  upstream: { method: capacity, peer: nearest, direction: up }

schedules:
  watch: { every: 1h, spread: 58m, run: [ping] }
  evening: { cron: "0 19 * * *", spread: 4h, run: [hd-video] }
  capacity:
    cron: "0 3,20 * * *"
    spread: 2h
    run: [downstream, upstream]
    require:
      quiet: { down: 2%, up: 5% }
      retry: { every: 5m, for: 30m }
  after-outage: { when: controller-regained, run: [ping] }

budget: { monthly: 10 GB }
