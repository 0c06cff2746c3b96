# Prometheus rules. docs/runbook.md says what to do about each.
groups:
  - name: weir
    rules:
      - alert: WeirRedisFallback
        expr: weir_redis_up == 0 or sum without (cause) (rate(weir_verdicts_without_redis_total{cause="outage"}[1m])) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} decides without Redis or has found a fault in it, so limits may hold only for each replica.'

      - alert: WeirRedisTooSlow
        expr: rate(weir_verdicts_without_redis_total{cause=~"deadline|slow|queue"}[5m]) / ignoring (cause) group_left sum without (result) (rate(weir_calls_total[5m])) > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot wait for Redis ({{ $labels.cause }}), so calls follow onStoreFailure.'

      - alert: WeirLateAnswers
        expr: rate(weir_late_answers_total[5m]) / sum without (result) (rate(weir_calls_total[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} answers after the deadline, which leaves calls to Envoy's failure mode."

      - alert: WeirNoRules
        expr: weir_rules_loaded == 0 or weir_rules == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} has no rules, so it limits nothing.'

      - alert: WeirRulesSourceDown
        expr: weir_rules_source_up == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot reach the server of its rules, so it misses changes to them.'

      - alert: WeirCallsFailing
        expr: sum without (result) (rate(weir_calls_total{result=~"invalid|unavailable"}[5m])) / sum without (result) (rate(weir_calls_total[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} gives some calls no verdict, and leaves them to Envoy's failure mode."

      - alert: WeirUnknownDomain
        expr: rate(weir_unknown_domain_calls_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} gets calls for a domain that has no rules, and passes them all.'

      - alert: WeirReloadFailing
        expr: weir_rules_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has rejected its newest rules. A restart with them would fail.'

      - alert: WeirSlow
        expr: histogram_quantile(0.99, rate(weir_decision_duration_seconds_bucket[5m])) > 0.015
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has a p99 near Envoy's timeout of 20 ms."

      - alert: WeirSyncLag
        expr: weir_sync_lag_seconds > 5
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is late with its batched hits, so replicas admit more than the limit.'

      - alert: WeirEvictions
        expr: rate(weir_evictions_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has too many callers for --max-counters, and forgets usage.'

      - alert: WeirShedding
        expr: rate(weir_calls_total{result="shed"}[1m]) / ignoring (result) sum without (result) (rate(weir_calls_total[1m])) > 0.01
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is overloaded, and leaves calls to Envoy's failure mode."

      - alert: WeirCertificate
        expr: weir_tls_last_reload_successful == 0 or weir_tls_certificate_expiry_timestamp_seconds - time() < 3600
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} has rejected its newest TLS files, or its certificate ends within the hour.'
