# yaml-language-server: $schema=../docs/plan.schema.json
# For trying a fleet on one machine. Loopback has no capacity to find, so the rate is fixed.
version: 1
name: loopback

peers:
  here: 127.0.0.1

tasks:
  downstream: { method: capacity, peer: here, rate: 20 Mbit/s, duration: 2s }

schedules:
  often: { every: 10s, run: [downstream] }
