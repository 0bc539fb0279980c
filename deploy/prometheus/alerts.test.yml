# promtool test rules alerts.test.yml
# Each check lists every alert that fires at that time, so an alert too many fails as well.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a daemon that does not answer
    interval: 1m
    input_series:
      - { series: 'up{job="vwapd"}', values: 1x4 0x10 }
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples: []
      - expr: *firing
        eval_time: 8m
        exp_samples: [{ labels: '{alertname="VwapdDown"}', value: 1 }]

  - name: pods that do not answer, under Kubernetes' usual job names, beside one of another program
    interval: 1m
    input_series:
      - { series: 'up{job="kubernetes-pods", instance="a", app_kubernetes_io_name="vwapd"}', values: 0x10 }
      - { series: 'up{job="market/vwapd", instance="b"}', values: 0x10 }
      - { series: 'up{job="kubernetes-service-endpoints", instance="c", pod="vwapd-2"}', values: 0x10 }
      - { series: 'up{job="any", instance="d"}', values: 1 0x9 }
      - { series: 'vwapd_build_info{job="any", instance="d"}', values: 1 stale }
      - { series: 'up{job="kubernetes-pods", instance="e", pod="other-0"}', values: 0x10 }
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: [{ labels: '{alertname="VwapdDown"}', value: 4 }]

  - name: one shard of two vanishes, and later the other
    interval: 1m
    input_series:
      - { series: 'up{job="vwapd", instance="a"}', values: 1x19 stale }
      - { series: 'up{job="vwapd", instance="b"}', values: 1x99 stale }
    promql_expr_test:
      - { expr: *firing, eval_time: 21m, exp_samples: [] }
      - { expr: *firing, eval_time: 23m, exp_samples: &down [{ labels: '{alertname="VwapdDown"}', value: 1 }] }
      - { expr: *firing, eval_time: 90m, exp_samples: [] }
      - { expr: *firing, eval_time: 103m, exp_samples: *down }
      - { expr: *firing, eval_time: 4h, exp_samples: *down }

  - name: a pod that is replaced by one at another address
    interval: 1m
    input_series:
      - { series: 'up{job="vwapd", instance="a"}', values: 1x61 stale }
      - { series: 'up{job="vwapd", instance="b"}', values: _x60 1x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 66m, exp_samples: [] }

  - name: a pair in which neither daemon leads
    interval: 1m
    input_series:
      - { series: 'vwapd_active{feed="f", instance="a"}', values: 1x4 0x10 }
      - { series: 'vwapd_active{feed="f", instance="b"}', values: 0x15 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 8m
        exp_samples: [{ labels: '{alertname="VwapdFeedLeaderless"}', value: 1 }]

  - name: one connection of two stays down
    interval: 1m
    input_series:
      - { series: 'vwapd_active{feed="f"}', values: 1x60 }
      - { series: 'vwapd_connections{feed="f"}', values: 2x4 1x10 }
      - { series: 'vwapd_connections_wanted{feed="f"}', values: 2x15 }
    promql_expr_test:
      - { expr: *firing, eval_time: 9m, exp_samples: [] }
      - expr: *firing
        eval_time: 11m
        exp_samples: [{ labels: '{alertname="VwapdFeedDisconnected"}', value: 1 }]

  - name: bars stop on a venue that never closes
    interval: 1m
    input_series:
      - { series: 'vwapd_active{feed="f"}', values: 1x60 }
      - { series: 'vwapd_sparse{feed="f"}', values: 0x15 }
      - { series: 'vwapd_newest_bar_age_seconds{feed="f"}', values: 30x4 90+60x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 8m, exp_samples: [] }
      - expr: *firing
        eval_time: 10m
        exp_samples: [{ labels: '{alertname="VwapdFeedStalled"}', value: 1 }]

  - name: the database stays down
    interval: 1m
    input_series:
      - { series: 'vwapd_failing{feed="f", part="database"}', values: 0x4 1x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 8m
        exp_samples: [{ labels: '{alertname="VwapdDatabaseFailing"}', value: 1 }]

  - name: one silent connection is let pass, two are not
    interval: 1m
    input_series:
      - { series: 'vwapd_stream_stalls_total{feed="f"}', values: 0x19 1x4 2x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 24m, exp_samples: [] }
      - expr: *firing
        eval_time: 26m
        exp_samples: [{ labels: '{alertname="VwapdStreamSilent"}', value: 1 }]

  - name: a reconnect every minute while bars arrive
    interval: 1m
    input_series:
      - { series: 'vwapd_reconnects_total{feed="f"}', values: 0+1x40 }
      - { series: 'vwapd_connections_wanted{feed="f"}', values: 1x40 }
      - { series: 'vwapd_bars_total{feed="f", outcome="new"}', values: 0+2x40 }
    promql_expr_test:
      - { expr: *firing, eval_time: 15m, exp_samples: [] }
      - expr: *firing
        eval_time: 25m
        exp_samples: [{ labels: '{alertname="VwapdReconnecting"}', value: 1 }]

  - name: a gap that is not filled
    interval: 1m
    input_series:
      - { series: 'vwapd_active{feed="f"}', values: 1x60 }
      - { series: 'vwapd_incomplete_symbols{feed="f"}', values: 3x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 14m, exp_samples: [] }
      - expr: *firing
        eval_time: 16m
        exp_samples: [{ labels: '{alertname="VwapdSymbolsIncomplete"}', value: 1 }]

  - name: an incomplete symbol whose cause changes, beside a passing cause and a rejected symbol
    interval: 1m
    input_series:
      - { series: 'vwapd_active{feed="f"}', values: 1x20 }
      - { series: 'vwapd_incomplete_symbols{feed="f"}', values: 1x20 }
      - { series: 'vwapd_problems{feed="f", cause="rest_failing"}', values: 1x10 0x9 }
      - { series: 'vwapd_problems{feed="f", cause="invalid_bar"}', values: 0x10 1x9 }
      - { series: 'vwapd_problems{feed="f", cause="loading"}', values: 0x15 3 0x3 }
      - { series: 'vwapd_problems{feed="f", cause="rejected"}', values: 1x20 }
    alert_rule_test:
      - { alertname: VwapdSymbolsIncomplete, eval_time: 14m, exp_alerts: [] }
      - alertname: VwapdSymbolsIncomplete
        eval_time: 16m
        exp_alerts:
          - exp_labels: { feed: f, cause: invalid_bar, severity: warning }
            exp_annotations:
              summary: "1 symbols of feed f are incomplete: invalid_bar"
              description: "`vwapd status` names the symbols, and says what would help."
              runbook_url: "docs/alerts.md#invalid_bar"

  - name: a composite of two coins with different units
    interval: 1m
    input_series:
      - { series: 'vwapd_price_warnings{feed="composites"}', values: 1x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 14m, exp_samples: [] }
      - expr: *firing
        eval_time: 16m
        exp_samples: [{ labels: '{alertname="VwapdCompositePricesDiffer"}', value: 1 }]

  - name: a symbol that the venue does not offer
    interval: 1m
    input_series:
      - { series: 'vwapd_rejected_symbols{feed="f"}', values: 1x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 14m, exp_samples: [] }
      - expr: *firing
        eval_time: 16m
        exp_samples: [{ labels: '{alertname="VwapdSymbolsRejected"}', value: 1 }]

  - name: a backlog that never empties
    interval: 1m
    input_series:
      - { series: 'vwapd_write_backlog{feed="f"}', values: 40 0 40x15 }
    promql_expr_test:
      - { expr: *firing, eval_time: 11m, exp_samples: [] }
      - expr: *firing
        eval_time: 13m
        exp_samples: [{ labels: '{alertname="VwapdWriteBacklog"}', value: 1 }]

  - name: a refused row
    interval: 1m
    input_series:
      - { series: 'vwapd_writes_refused_total{feed="f"}', values: 0x4 1x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 4m, exp_samples: [] }
      - expr: *firing
        eval_time: 6m
        exp_samples: [{ labels: '{alertname="VwapdWritesRefused"}', value: 1 }]

  - name: half of all bars take between 30 and 60 s
    interval: 1m
    input_series:
      - { series: 'vwapd_bar_close_to_commit_seconds_bucket{feed="f", le="30"}', values: 0+5x20 }
      - { series: 'vwapd_bar_close_to_commit_seconds_bucket{feed="f", le="60"}', values: 0+10x20 }
      - { series: 'vwapd_bar_close_to_commit_seconds_bucket{feed="f", le="+Inf"}', values: 0+10x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 14m, exp_samples: [] }
      - expr: *firing
        eval_time: 18m
        exp_samples: [{ labels: '{alertname="VwapdRowsLate"}', value: 1 }]

  - name: one failed query is let pass, a run of them is not
    interval: 1m
    input_series:
      - { series: 'vwapd_rest_failures_total{feed="f"}', values: 0 1x19 2+1x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 20m, exp_samples: [] }
      - expr: *firing
        eval_time: 38m
        exp_samples: [{ labels: '{alertname="VwapdRestFailing"}', value: 1 }]

  - name: a rate limit every minute
    interval: 1m
    input_series:
      - { series: 'vwapd_rate_limited_total{feed="f"}', values: 0x15 1+1x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 17m, exp_samples: [] }
      - expr: *firing
        eval_time: 21m
        exp_samples: [{ labels: '{alertname="VwapdRateLimited"}', value: 1 }]

  - name: an anomaly every minute
    interval: 1m
    input_series:
      - { series: 'vwapd_anomalies_total{feed="f"}', values: 0x15 1+1x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 19m, exp_samples: [] }
      - expr: *firing
        eval_time: 23m
        exp_samples: [{ labels: '{alertname="VwapdAnomalies"}', value: 1 }]

  - name: a host whose clock is a minute fast
    interval: 1m
    input_series:
      - { series: 'vwapd_clock_offset_seconds{feed="f"}', values: -60x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 14m, exp_samples: [] }
      - expr: *firing
        eval_time: 16m
        exp_samples: [{ labels: '{alertname="VwapdClockOffset"}', value: 1 }]

  - name: a closed market, whose venue drops idle connections
    interval: 1m
    input_series:
      - { series: 'up{job="vwapd"}', values: 1x180 }
      - { series: 'vwapd_active{feed="f"}', values: 1x180 }
      - { series: 'vwapd_sparse{feed="f"}', values: 1x180 }
      - { series: 'vwapd_connections{feed="f"}', values: 1x180 }
      - { series: 'vwapd_connections_wanted{feed="f"}', values: 1x180 }
      - { series: 'vwapd_incomplete_symbols{feed="f"}', values: 0x180 }
      - { series: 'vwapd_newest_bar_age_seconds{feed="f"}', values: 0+60x180 }
      - { series: 'vwapd_reconnects_total{feed="f"}', values: 0+1x180 }
      - { series: 'vwapd_bars_total{feed="f", outcome="new"}', values: 390x180 }
      - { series: 'vwapd_bar_close_to_commit_seconds_bucket{feed="f", le="60"}', values: 390x180 }
      - { series: 'vwapd_bar_close_to_commit_seconds_bucket{feed="f", le="+Inf"}', values: 390x180 }
    promql_expr_test:
      - { expr: *firing, eval_time: 30m, exp_samples: [] }
      - { expr: *firing, eval_time: 3h, exp_samples: [] }

  - name: a replaced leader that now stands by
    interval: 1m
    input_series:
      - { series: 'vwapd_active{feed="f", instance="a"}', values: 1x60 }
      - { series: 'vwapd_active{feed="f", instance="b"}', values: 0x60 }
      - { series: 'vwapd_sparse{feed="f", instance="b"}', values: 0x60 }
      - { series: 'vwapd_connections{feed="f", instance="b"}', values: 0x60 }
      - { series: 'vwapd_connections_wanted{feed="f", instance="b"}', values: 1x60 }
      - { series: 'vwapd_incomplete_symbols{feed="f", instance="b"}', values: 2x60 }
      - { series: 'vwapd_newest_bar_age_seconds{feed="f", instance="b"}', values: 0+60x60 }
    promql_expr_test:
      - { expr: *firing, eval_time: 1h, exp_samples: [] }

  - name: a receiver fails until events expire, after a start that found old crossings
    interval: 1m
    input_series:
      - { series: 'up{job="vwapd"}', values: 1x20 }
      - { series: 'vwapd_webhook_failing{webhook="a"}', values: 0x4 1x15 }
      - { series: 'vwapd_webhook_events_total{webhook="a", outcome="too_old"}', values: 0 90x19 }
      - { series: 'vwapd_webhook_events_total{webhook="a", outcome="expired"}', values: 0x10 1+1x9 }
    promql_expr_test:
      - { expr: *firing, eval_time: 7m, exp_samples: [] }
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - { labels: '{alertname="VwapdWebhookFailing"}', value: 1 }
          - { labels: '{alertname="VwapdWebhookEventsLost"}', value: 1 }
