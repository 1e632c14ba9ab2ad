# yaml-language-server: $schema=../docs/plan.schema.json
version: 1
name: evening-panel
timezone: Europe/London

peers:
  nearest: peer.example.net

windows:
  peak: { days: mon-fri, from: "19:00", to: "23:00" }

tasks:
  downstream: { method: capacity, peer: nearest, direction: down }
  upstream: { method: capacity, peer: nearest, direction: up }
  hd-video: { method: mbm, peer: nearest, rate: 2.5 Mbit/s, rtt: 50ms }
  lag: { method: rpm, peer: nearest, direction: both }
  audit: { method: tcp, peer: nearest }
  ping: { method: latency, peer: nearest, duration: 1m }

schedules:
  evening:
    every: 1h
    window: peak
    spread: 30m
    run: [downstream, upstream, hd-video, lag]
    require:
      quiet: { down: 64 kbit/s, up: 32 kbit/s }
      retry: { every: 1m, for: 20m }
  night:
    cron: "0 4 * * *"
    run: [downstream, upstream, audit]
  always:
    every: 1m
    spread: 0
    run: [ping]

budget: { monthly: 100 GB }
