version: 1
name: demo
peers:
  isp: PEER
tasks:
  downstream: { method: capacity, peer: isp, direction: down }
  upstream: { method: capacity, peer: isp, direction: up, duration: 3s }
schedules:
  often:
    every: 20s
    spread: 3s
    run: [downstream, upstream]
    require:
      quiet: { down: 64 kbit/s, up: 32 kbit/s, for: 1s }
