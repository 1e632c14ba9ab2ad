# Linegauge's controller. Each key is an option of linegauge-serve(1), shown with its default if it has one.
# After a change: systemctl restart linegauge-controller
version: 1

data: /var/lib/linegauge
# A cluster's stores, in place of `data`. If they hold passwords, keep this file from other users.
#registry_url: postgres://linegauge@pg.example.net/linegauge?sslmode=verify-full
#records_url: http://ch-1.example.net:8123,ch-2.example.net:8123/linegauge?cluster=main

# The address that goes into tokens. Set it before making any.
#public_url: https://controller.example.net:8443
#listen: 0.0.0.0:8443
# These two have no TLS.
#metrics_listen: 127.0.0.1:9464
#console_listen: 127.0.0.1:8080

# Your own certificate chain, in place of the controller's authority.
#tls_cert: /etc/linegauge/chain.pem
#tls_key: /etc/linegauge/key.pem

# How often agents ask for changes, and how long records are kept if not for ever.
#pull_every: 30s
#retention: 400d
# How long to go on serving when told to stop, for a load balancer.
#drain: 0

#max_connections: 10000
#max_connections_per_address: 1000
#max_requests: 20

# The most combinations of ISP, tier and region in the metrics, and the most agents with series of their own.
#metrics_groups: 100
#metrics_agents: 0

#log: info
#log_format: text
