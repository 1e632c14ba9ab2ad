# promtool test rules alerts-test.yml. Each rule has a group that raises it and one that does not.
rule_files: [alerts.yml]
tests:
  - name: trouble
    interval: 1m
    input_series:
      - { series: 'linegauge_records_received_total{result="rejected"}', values: 0+1x120 }
      - { series: 'linegauge_group_agents{isp="bad", state="silent"}', values: 5x120 }
      - { series: 'linegauge_group_agents{isp="bad", state="calling"}', values: 10x120 }
      - { series: 'linegauge_group_agents{isp="small", state="silent"}', values: 4x120 }
      - { series: 'linegauge_group_agents{isp="good", state="calling"}', values: 15x120 }
      - { series: 'linegauge_coverage_slots{isp="small", outcome="measured"}', values: 0x120 }
      - { series: 'linegauge_coverage_slots{isp="small", outcome="unreported"}', values: 600x120 }
      - { series: 'linegauge_advertised_ratio_bucket{isp="small", le="0.8"}', values: 0+1x120 }
      - { series: 'linegauge_advertised_ratio_count{isp="small"}', values: 0+1x120 }
      - { series: 'linegauge_latency_probes_total{isp="small", line="idle", result="lost"}', values: 0+60x120 }
      - { series: 'linegauge_coverage_slots{isp="bad", outcome="measured"}', values: 20x120 }
      - { series: 'linegauge_coverage_slots{isp="bad", outcome="skipped"}', values: 40x120 }
      - { series: 'linegauge_coverage_slots{isp="good", outcome="measured"}', values: 60x120 }
      - { series: 'linegauge_advertised_ratio_bucket{isp="bad", le="0.8"}', values: 0+3x120 }
      - { series: 'linegauge_advertised_ratio_count{isp="bad"}', values: 0+10x120 }
      - { series: 'linegauge_advertised_ratio_bucket{isp="good", le="0.8"}', values: 0+1x120 }
      - { series: 'linegauge_advertised_ratio_count{isp="good"}', values: 0+10x120 }
      - { series: 'linegauge_latency_probes_total{isp="bad", line="idle", result="lost"}', values: 0+5x120 }
      - { series: 'linegauge_latency_probes_total{isp="bad", line="idle", result="answered"}', values: 0+95x120 }
      - { series: 'linegauge_latency_probes_total{isp="good", line="idle", result="lost"}', values: 0+1x120 }
      - { series: 'linegauge_latency_probes_total{isp="good", line="idle", result="answered"}', values: 0+99x120 }
      - { series: 'linegauge_peer_requests_total{instance="full", result="busy"}', values: 0+1x120 }
      - { series: 'linegauge_peer_requests_total{instance="full", result="admitted"}', values: 0+9x120 }
      - { series: 'linegauge_peer_requests_total{instance="roomy", result="busy"}', values: 0+1x120 }
      - { series: 'linegauge_peer_requests_total{instance="roomy", result="admitted"}', values: 0+99x120 }
    promql_expr_test:
      - expr: count by (alertname, isp, instance) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - { labels: '{alertname="LinegaugeControllerDown"}', value: 1 }
          - { labels: '{alertname="LinegaugeRecordsRejected"}', value: 1 }
          - { labels: '{alertname="LinegaugeAgentsSilent", isp="bad"}', value: 1 }
          - { labels: '{alertname="LinegaugeCoverageLow", isp="bad"}', value: 1 }
          - { labels: '{alertname="LinegaugeLinesSlow", isp="bad"}', value: 1 }
          - { labels: '{alertname="LinegaugeProbesLost", isp="bad"}', value: 1 }
          - { labels: '{alertname="LinegaugePeerFull", instance="full"}', value: 1 }
  - name: controllers
    interval: 1m
    input_series:
      - { series: 'linegauge_agents{last_seen="5m"}', values: 3x120 }
      - { series: 'linegauge_store_writable{instance="full", store="records"}', values: 0x120 }
      - { series: 'linegauge_store_writable{instance="full", store="registry"}', values: 1x120 }
      - { series: 'linegauge_store_writable{instance="fitful", store="registry"}', values: 1x120 }
      - { series: 'linegauge_store_write_failures_total{instance="fitful", store="registry"}', values: 0+2x120 }
      - { series: 'linegauge_store_write_failures_total{instance="once", store="records"}', values: 0x117 1x2 }
      - { series: 'linegauge_clock_trusted{instance="ahead"}', values: 0x120 }
      - { series: 'linegauge_clock_trusted{instance="right"}', values: 1x120 }
      - { series: 'linegauge_records_received_total{result="not-owed"}', values: 0x100 1x19 }
      - { series: linegauge_cloned_agents, values: 1x120 }
    promql_expr_test:
      - expr: count by (alertname, instance, store) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - { labels: '{alertname="LinegaugeStoreUnwritable", instance="full", store="records"}', value: 1 }
          - { labels: '{alertname="LinegaugeStoreUnwritable", instance="fitful", store="registry"}', value: 1 }
          - { labels: '{alertname="LinegaugeClockDoubted", instance="ahead"}', value: 1 }
          - { labels: '{alertname="LinegaugeRecordsNotOwed"}', value: 1 }
          - { labels: '{alertname="LinegaugeAgentsCloned"}', value: 1 }
  - name: calm
    interval: 1m
    input_series:
      - { series: 'linegauge_agents{last_seen="5m"}', values: 3x120 }
      - { series: 'linegauge_records_received_total{result="rejected"}', values: 7x120 }
      - { series: 'linegauge_records_received_total{result="not-owed"}', values: 7x120 }
      - { series: 'linegauge_store_writable{store="records"}', values: 1x120 }
      - { series: 'linegauge_store_write_failures_total{store="records"}', values: 70x120 }
      - { series: linegauge_clock_trusted, values: 1x120 }
      - { series: linegauge_cloned_agents, values: 0x120 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 2h, exp_samples: [] }
  - name: certificates
    interval: 1m
    input_series:
      - { series: 'linegauge_certificate_expiry_timestamp_seconds{instance="in-13-days"}', values: 1123200x120 }
      - { series: 'linegauge_certificate_expiry_timestamp_seconds{instance="in-15-days"}', values: 1296000x120 }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="LinegaugeCertificateExpiring", alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - { labels: '{instance="in-13-days"}', value: 1 }
