version: 1
name: simulated-panel
agents: { simulated: "yes" }
timezone: agent
end: END
peers:
  nowhere: peer.invalid
tasks:
  down: { method: capacity, peer: nowhere, direction: down }
  up: { method: capacity, peer: nowhere, direction: up }
  video: { method: mbm, peer: nowhere, rate: 10 Mbit/s, rtt: 50ms }
  lag: { method: rpm, peer: nowhere }
  ping: { method: latency, peer: nowhere, duration: 1h }
schedules:
  hourly: { every: 1h, run: [down, up] }
  sometimes: { every: 2h, run: [video, lag] }
  always: { every: 1h, spread: 0, run: [ping] }
