version: 1
budget: { daily: 2 GB, monthly: 30 GB }
methods: [capacity, latency, rpm]
storage: 4 MB
tier: { down: 100 Mbit/s, up: 20 Mbit/s }
wan:
  backup: [wwan0]
  metered: ["usb*"]
counters:
  received: /sys/class/net/lan/statistics/tx_bytes
  sent: /sys/class/net/lan/statistics/rx_bytes
  household_only: true
witnesses: ["192.0.2.53:53"]
