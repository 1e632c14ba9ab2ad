# Loopback has no capacity to find, so these tests send a fixed rate.
version: 1
name: demo
agents: { household: idle }
peers:
  here: PEER
tasks:
  downstream: { method: capacity, peer: here, direction: down, rate: 50 Mbit/s, duration: 3s }
  upstream: { method: capacity, peer: here, direction: up, rate: 10 Mbit/s, duration: 3s }
schedules:
  often: { every: 15s, spread: 3s, run: [downstream, upstream] }
