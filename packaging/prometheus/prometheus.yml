global: { scrape_interval: 30s }
rule_files: [alerts.yml]
scrape_configs:
  - { job_name: linegauge-controller, static_configs: [{ targets: ["127.0.0.1:9464"] }] }
  - { job_name: linegauge-peer, static_configs: [{ targets: ["127.0.0.1:9465"] }] }
