# Linegauge's agent. Each key is an option of linegauge-agent-run(1).
# To start it, with a token from `linegauge token create`:
#   install -m 640 -g linegauge-agent TOKEN_FILE /etc/linegauge/agent.token
#   systemctl enable --now linegauge-agent
version: 1

data: /var/lib/linegauge-agent
# Its controller, or else a plan to run alone.
join: "@/etc/linegauge/agent.token"
#plan: /etc/linegauge/plan.yaml
#name: gateway-17
# The line's interface; auto is that of the default route.
wan: auto
# A key for peers that are not the controller's.
#key_file: /etc/linegauge/peer.key
#log: info

# No plan overrides the rest, and `systemctl reload linegauge-agent` reads it again.
#budget_daily: 2 GB
#budget_monthly: 30 GB
#methods: [capacity, latency, mbm, rpm, tcp]
#storage: 8 MB
# The longest that the records of latency tests stay off the disk.
#save_every: 1h
# The advertised rates, in place of the agent's labels.
#tier_down: 100 Mbit/s
#tier_up: 20 Mbit/s
# Nothing is tested on a backup, and only latency on a metered line.
#wan_backup: [wwan0]
#wan_metered: ["usb*"]
# For a line that only a firewall mark or a VRF leads to. A mark needs CAP_NET_RAW.
#wan_mark: 0x100
#wan_vrf: vrf-wan
# Asked when a peer is silent, to tell whether the line is up.
#witnesses: ["192.0.2.53:53"]
# Other counters of the household's traffic: two files, or a command that prints both numbers.
#counters_received: /sys/class/net/lan/statistics/tx_bytes
#counters_sent: /sys/class/net/lan/statistics/rx_bytes
#counters_command: /usr/local/bin/wan-bytes
#counters_household_only: true
