# The settings of one gateway. No plan overrides them. Every key is optional.
version: 1

budget: { daily: 2 GB, monthly: 30 GB }   # for all plans together
methods: [capacity, latency, rpm]         # tests of other methods are skipped
storage: 4 MB                             # the cap on the store

tier: { down: 100 Mbit/s, up: 20 Mbit/s } # in place of the labels tier-down and tier-up

wan:
  backup: [wwan0]                         # no test leaves by this interface
  metered: ["usb*"]                       # only latency is tested here

# The LAN's counters see what flow offload hides from the WAN's. What the LAN sends, the home receives.
counters:
  received: /sys/class/net/lan/statistics/tx_bytes
  sent: /sys/class/net/lan/statistics/rx_bytes
  household_only: true

witnesses: ["192.0.2.53:53"]              # asked when a peer is silent
