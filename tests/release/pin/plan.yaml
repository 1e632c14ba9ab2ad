# Two rounds, of which the controller hears only the first. fleet.sh fills in the capitals.
version: 1
name: panel
agents: { panel: main }
timezone: agent
start: START
end: END
budget: { monthly: BUDGET }

peers:
  isp: 198.18.0.1
  closed: 198.18.0.1:9

tasks:
  down: { method: capacity, peer: isp, duration: 3s }
  up: { method: capacity, peer: isp, direction: up, rate: 2 Mbit/s, duration: 1s }
  video: { method: mbm, peer: isp, rate: 1 Mbit/s, rtt: 50ms }
  lag: { method: rpm, peer: isp, duration: 3s, interval: 500ms }
  transfer: { method: tcp, peer: isp, duration: 2s, bottleneck: 20 Mbit/s }
  ping: { method: latency, peer: isp, duration: 2s }
  nowhere: { method: tcp, peer: closed, duration: 1s, bottleneck: 20 Mbit/s }

schedules:
  round:
    every: 40s
    spread: 2s
    run: [ping, down, up, video, lag, transfer, nowhere]
    require: { quiet: { down: 5 Mbit/s, up: 2 Mbit/s, for: 500ms } }
