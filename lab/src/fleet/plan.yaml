# 29 slots a day, as in the example for an operations centre.
version: 1
name: simulated-fleet
timezone: Europe/London
peers:
  nowhere: peer.invalid
tasks:
  ping: { method: latency, peer: nowhere, duration: 1m, interval: 1s }
  video: { method: mbm, peer: nowhere, rate: 2.5 Mbit/s, rtt: 50ms }
  down: { method: capacity, peer: nowhere, direction: down }
  up: { method: capacity, peer: nowhere, direction: up }
schedules:
  watch: { every: 1h, run: [ping] }
  evening: { cron: "0 19 * * *", run: [video] }
  capacity: { cron: "0 3,20 * * *", run: [down, up] }
