apiVersion: 1
providers:
  - { name: Linegauge, folder: Linegauge, type: file, options: { path: /etc/grafana/linegauge } }
