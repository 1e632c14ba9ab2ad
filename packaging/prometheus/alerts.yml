# Each rule about lines needs five lines, so that one household cannot raise it.
groups:
  - name: linegauge
    rules:
      - alert: LinegaugeControllerDown
        expr: absent(linegauge_agents)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No controller answers. Agents keep their records meanwhile.

      # A store that keeps failing shows in the gauge, and one that fails now and then in the counter.
      - alert: LinegaugeStoreUnwritable
        expr: >
          linegauge_store_writable == 0
          or increase(linegauge_store_write_failures_total[5m]) >= 5
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Controller {{ $labels.instance }} cannot write the {{ $labels.store }}. Its /readyz and its log say why."

      - alert: LinegaugeClockDoubted
        expr: linegauge_clock_trusted == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Controller {{ $labels.instance }} doubts its clock. Correct the clock or, if it is right, run `linegauge clock confirm`."

      - alert: LinegaugeRecordsNotOwed
        expr: sum(increase(linegauge_records_received_total{result="not-owed"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: An agent sends records that no plan asked of it. They count in no figure.

      - alert: LinegaugeAgentsCloned
        expr: max(linegauge_cloned_agents) > 0
        labels: { severity: warning }
        annotations:
          summary: "More than one gateway uses the credential of each of {{ $value }} agents."

      - alert: LinegaugeRecordsRejected
        expr: sum(increase(linegauge_records_received_total{result="rejected"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: The collector is rejecting records. Its log names the agents and the cause.

      - alert: LinegaugeAgentsSilent
        expr: >
          (sum by (isp, region) (linegauge_group_agents{state="silent"}) >= 5)
          / sum by (isp, region) (linegauge_group_agents) > 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the agents of {{ $labels.isp }} in {{ $labels.region }} are silent."

      - alert: LinegaugeCoverageLow
        expr: >
          sum by (isp, method) (linegauge_coverage_slots{outcome="measured"})
          / (sum by (isp, method) (linegauge_coverage_slots) >= 50) < 0.5
          and on (isp) sum by (isp) (linegauge_group_agents) >= 5
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of the {{ $labels.method }} slots of {{ $labels.isp }} were measured in 24 hours."

      - alert: LinegaugeLinesSlow
        expr: >
          sum by (isp, region, direction, layer) (increase(linegauge_advertised_ratio_bucket{le="0.8"}[1h]))
          / (sum by (isp, region, direction, layer) (increase(linegauge_advertised_ratio_count[1h])) >= 20) > 0.2
          and on (isp, region) sum by (isp, region) (linegauge_group_agents) >= 5
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the tests of {{ $labels.isp }} in {{ $labels.region }} reach 80% of the advertised rate at most."

      - alert: LinegaugeProbesLost
        expr: >
          sum by (isp, region) (increase(linegauge_latency_probes_total{line="idle", result="lost"}[1h]))
          / (sum by (isp, region) (increase(linegauge_latency_probes_total{line="idle"}[1h])) >= 1000) > 0.02
          and on (isp, region) sum by (isp, region) (linegauge_group_agents) >= 5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Lines of {{ $labels.isp }} in {{ $labels.region }} lose {{ $value | humanizePercentage }} of their probes."

      - alert: LinegaugePeerFull
        expr: >
          sum by (instance) (rate(linegauge_peer_requests_total{result="busy"}[15m]))
          / sum by (instance) (rate(linegauge_peer_requests_total{result=~"admitted|busy"}[15m])) > 0.05
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Peer {{ $labels.instance }} turns away {{ $value | humanizePercentage }} of its tests."

      - alert: LinegaugeCertificateExpiring
        expr: linegauge_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The certificate of controller {{ $labels.instance }} has under 14 days left."
