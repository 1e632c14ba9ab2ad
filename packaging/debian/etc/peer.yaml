# Linegauge's measurement server. Each key is an option of linegauge-peer(1), shown with its default if it has one.
# To start it, with a token from `linegauge token create --role peer`:
#   install -m 640 -g linegauge-peer TOKEN_FILE /etc/linegauge/peer.token
#   systemctl enable --now linegauge-peer
version: 1

# Whom to serve: a controller's agents, holders of a key, or anyone. Give one of the three.
join: "@/etc/linegauge/peer.token"
#key_file: /etc/linegauge/peer.keys
#open: true

# Open port 24601 and the test ports in the firewall, for both UDP and TCP.
#listen: ["::"]
#ports: 40000-40255
#no_stamp_port: false
#metrics_listen: 127.0.0.1:9465

# Set this below the machine's own link, and max_rate a little above the fastest line.
#max_bandwidth: 9 Gbit/s
#max_rate: 100 Gbit/s
#max_tests: 256
#max_duration: 60s
#allow_lab_tests: false
#refuse_fixed_rates: false

# For responsiveness clients that have no key.
#tls_cert: /etc/linegauge/chain.pem
#tls_key: /etc/linegauge/key.pem

#log: info
#log_format: text
