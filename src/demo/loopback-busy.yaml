# All agents share the loopback interface, so only one of them waits for it to be quiet.
version: 1
name: demo-busy
agents: { household: busy }
peers:
  here: PEER
tasks:
  downstream: { method: capacity, peer: here, direction: down, rate: 50 Mbit/s, duration: 3s }
schedules:
  often:
    every: 15s
    spread: 3s
    run: [downstream]
    require:
      quiet: { down: 64 kbit/s, up: 32 kbit/s, for: 1s }
