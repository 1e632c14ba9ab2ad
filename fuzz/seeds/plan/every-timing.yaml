version: 1
name: times
agents: { country: no }
timezone: Australia/Lord_Howe
start: 2027-03-01
end: 2027-12-31
budget: { daily: 1 GB, monthly: 10 GB }
controller: { lost_after: 10m, stop_load_after: 2d }
peers: { a: 192.0.2.1 }
windows: { peak: { days: mon-fri, from: 19:00, to: 01:00 } }
tasks: { t: { method: capacity, peer: a } }
schedules:
  a:
    every: 1h
    window: peak
    spread: 50m
    run: t
    tags: [heavy]
    require: { quiet: { down: 1%, up: 32 kbit/s, for: 2s }, cpu: 50%, retry: { every: 1m, for: 9m } }
  b: { cron: 30 2 * * sun, run: t }
  c: { at: 2027-04-01 12:00, run: t }
  d: { when: startup, run: t }
