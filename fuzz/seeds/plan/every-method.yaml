version: 1
name: all
timezone: Europe/London
peers: { a: [peer.example.net, "[2001:db8::1]:9000"] }
tasks:
  down: { method: capacity, peer: a, direction: down, duration: 10s, max_rate: 1 Gbit/s }
  video: { method: mbm, peer: a, rate: 5 Mbit/s, rtt: 50ms }
  lag: { method: rpm, peer: a, duration: 20s }
  sla: { method: tcp, peer: a, size: 10 MB, window: [64 kB, 1 MB] }
  ping: { method: latency, peer: a, duration: 50s, interval: 100ms }
schedules:
  s: { every: 1h, run: [down, video, lag, sla, ping] }
