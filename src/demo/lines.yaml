version: 1
name: demo
agents: { isp: Live demo }
peers:
  isp: PEER
tasks:
  downstream: { method: capacity, peer: isp, direction: down }
  upstream: { method: capacity, peer: isp, direction: up, duration: 3s }
  ping: { method: latency, peer: isp, duration: 10s }
schedules:
  always: { every: 10s, spread: 0, run: [ping] }
  often:
    every: 20s
    spread: 3s
    run: [downstream, upstream]
    require:
      quiet: { down: 64 kbit/s, up: 32 kbit/s, for: 1s }
