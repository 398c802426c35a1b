# docs/monitoring.md says what to do about each alert.
groups:
  - name: twi-paths
    rules:
      # The long window shows that the excess is real, and the short one that it is still going on.
      # The added count keeps chance from firing them, also where events are rare or ε_k is 0.
      - alert: TwiBudgetBurnFast
        expr: |
          increase(twi_path_violations_total[1h]) > 10 + 2 * (
            increase(twi_path_expected_total[1h])
            * on (job, instance, path) group_left () twi_path_budget_ratio
          )
          and
          increase(twi_path_violations_total[5m]) > 2 * (
            increase(twi_path_expected_total[5m])
            * on (job, instance, path) group_left () twi_path_budget_ratio
          )
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.path }} in {{ $labels.cell }} is late or lost over twice as often as planned"

      - alert: TwiBudgetBurnSlow
        expr: |
          increase(twi_path_violations_total[6h]) > 20 + 1.2 * (
            increase(twi_path_expected_total[6h])
            * on (job, instance, path) group_left () twi_path_budget_ratio
          )
          and
          increase(twi_path_violations_total[30m]) > 1.2 * (
            increase(twi_path_expected_total[30m])
            * on (job, instance, path) group_left () twi_path_budget_ratio
          )
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.path }} in {{ $labels.cell }} has been over its budget for hours"

      # Judged by its neighbours, so that a time without events is no fault. The second pair of
      # windows is for sites whose events are too rare for the first.
      - alert: TwiPathSilent
        expr: |
          (
            sum without (outcome) (increase(twi_messages_total[5m])) == 0
            and ignoring (path) sum without (path, outcome) (increase(twi_messages_total[5m])) >= 10
            or
            sum without (outcome) (increase(twi_messages_total[6h])) == 0
            and ignoring (path) sum without (path, outcome) (increase(twi_messages_total[6h])) >= 10
          )
          and on (job, instance, path) twi_path_required == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.path }} in {{ $labels.cell }} is silent while other paths speak"

      - alert: TwiCellSilent
        expr: |
          sum without (path, outcome) (increase(twi_messages_total[10m])) == 0
          and
          sum without (path, outcome) (increase(twi_messages_total[12h])) > 5000
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.cell }} was busy and has sent nothing for ten minutes"

      # Delay reads as a clock that is behind, so that side needs the wider margin.
      - alert: TwiClockOffset
        expr: |
          twi_path_clock_offset_seconds > on (job, instance) group_left () 0.1 * twi_horizon_seconds
          or
          twi_path_clock_offset_seconds < on (job, instance) group_left () -1 * twi_horizon_seconds
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The clock of {{ $labels.path }} in {{ $labels.cell }} seems off by {{ $value | humanizeDuration }}"

  - name: twi-gateway
    rules:
      - alert: TwiGatewayDown
        expr: up{job="twi-gate"} == 0 or absent(up{job="twi-gate"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot scrape the gateway {{ $labels.instance }}"

      - alert: TwiGatewayNotReady
        expr: twi_ready == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The broker is away or refuses {{ $labels.instance }}: /readyz says which"

      - alert: TwiGatewayOverloaded
        expr: |
          twi_lag_seconds > clamp_min(0.1 * twi_horizon_seconds, 0.01)
          or
          sum without (cell, path, outcome) (rate(twi_messages_total{outcome="overflow"}[1m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} runs late, or is turning messages away"
