# The other methods, on one line only, since every emulated packet takes processor time.
version: 1
name: demo-methods
agents: { isp: Live demo, technology: fibre }
peers:
  isp: PEER
tasks:
  video: { method: mbm, peer: isp, rate: 2.5 Mbit/s, rtt: 30ms }
  lag: { method: rpm, peer: isp, duration: 3s, interval: 500ms }
  transfer: { method: tcp, peer: isp, duration: 1s, bottleneck: 100 Mbit/s }
schedules:
  often: { every: 20s, spread: 0, run: [video, lag, transfer] }
