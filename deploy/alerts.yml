# Prometheus rules for the service. Each alert names a section of docs/guides/runbook.md. A token that may observe is enough.
groups:
  - name: idframe
    rules:
      - alert: IdframeRunningOut
        expr: max by (job, sequence, series) (idframe_ids_used_ratio) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.sequence }}{{ $labels.series }} has used {{ $value | humanizePercentage }} of its IDs. See "Running out".'

      - alert: IdframeAlmostUsedUp
        expr: max by (job, sequence, series) (idframe_ids_used_ratio) > 0.99
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.sequence }}{{ $labels.series }} has less than 1% of its IDs left. See "Running out".'

      # Not for series, most of which begin again before they run out.
      - alert: IdframeRunsOutWithinADay
        expr: min by (job, sequence) (predict_linear(idframe_ids_headroom{sequence!=""}[1h], 86400)) < 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: 'At the rate of the last hour, {{ $labels.sequence }} runs out within a day. See "Running out".'

      - alert: IdframeDatabaseDown
        expr: idframe_database_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot reach its database, and serves only from its buffers. See "During an outage".'

      - alert: IdframeWitnessDown
        expr: idframe_witness_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot reach its witness, and serves only from its buffers. See "After losing the witness".'

      - alert: IdframeCounterWentBack
        expr: increase(idframe_rewinds_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} found a counter that went back; its log names it. See "After a restore".'

      - alert: IdframeCounterRefused
        expr: max by (job, sequence, series) (idframe_refused) == 1
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.sequence }}{{ $labels.series }} went back, and gives no IDs. See "After a restore".'
