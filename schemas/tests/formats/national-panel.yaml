# A plan that uses every method.
version: 1
name: national-panel
agents: { country: gb }
timezone: Europe/London

peers:
  london: [peer1.example.net, peer2.example.net]

windows:
  peak: { days: mon-fri, from: "19:00", to: "23:00" }

tasks:
  downstream: { method: capacity, peer: london, direction: down, duration: 10s }
  upstream:   { method: capacity, peer: london, direction: up }
  hd-video:   { method: mbm, peer: london, direction: down, test: sustained-bursts, rate: 2.5 Mbit/s, rtt: 50ms }
  lag:        { method: rpm, peer: london }
  sla:        { method: tcp, peer: london, direction: down }
  ping:       { method: latency, peer: london, duration: 50s }

schedules:
  evening:
    every: 1h
    window: peak
    spread: 30m
    run: [downstream, upstream, hd-video, lag]
    require:
      quiet: { down: 64 kbit/s, up: 32 kbit/s }
      retry: { every: 1m, for: 20m }
  weekly-audit:
    cron: "30 2 * * sun"
    run: [sla]
  always:
    every: 1m
    spread: 5s
    run: [ping]

budget: { monthly: 100 GB }
