# A controller, a peer, Prometheus and Grafana on one Linux host; see docs/guides/installing.md.
# All use the host's network, since address translation would slow the peer and hide the agents.
name: linegauge

x-service: &service
  network_mode: host
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-linegauge: &linegauge
  <<: *service
  image: linegauge
  pull_policy: never
  read_only: true

services:
  controller:
    <<: *linegauge
    build: { context: ../.., dockerfile: packaging/compose/Containerfile }
    command: [serve]
    environment:
      LINEGAUGE_DATA: /var/lib/linegauge
      LINEGAUGE_PUBLIC_URL: ${PUBLIC_URL:?put the address that agents are to call in .env}
    volumes: [controller:/var/lib/linegauge]
    tmpfs: [/tmp]
    stop_grace_period: 20s

  peer:
    <<: *linegauge
    command: [peer]
    environment:
      LINEGAUGE_JOIN: ${PEER_TOKEN:-}
      LINEGAUGE_PORTS: 40000-40255
      LINEGAUGE_METRICS_LISTEN: 127.0.0.1:9465
      LINEGAUGE_MAX_BANDWIDTH: ${MAX_BANDWIDTH:-}
      LINEGAUGE_MAX_RATE: ${MAX_RATE:-}
    depends_on: [controller]

  prometheus:
    <<: *service
    image: docker.io/prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes: [../prometheus:/etc/prometheus:ro, prometheus:/prometheus]

  grafana:
    <<: *service
    image: docker.io/grafana/grafana:12.1.0
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana-datasources.yaml:/etc/grafana/provisioning/datasources/linegauge.yaml:ro
      - ./grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/linegauge.yaml:ro
      - ../grafana:/etc/grafana/linegauge:ro
      - grafana:/var/lib/grafana

volumes: { controller: {}, prometheus: {}, grafana: {} }
