# The runbook, docs/alerts.md, says what to do about each alert. None fires because a market is closed.
groups:
  - name: vwapd
    rules:
      # The targets that are vwapd: by the job's name, by Kubernetes' labels, or by what they served lately.
      - record: vwapd:up
        expr: |
          up{job=~"(.*/)?vwapd"} or up{app_kubernetes_io_name="vwapd"} or up{pod=~"vwapd-[0-9]+"}
            or (up and on (job, instance) last_over_time(vwapd_build_info[1d]))

      # Fewer targets than usual. They are counted, since a pod that restarts gets another address.
      - record: vwapd:vanished
        expr: |
          floor(quantile_over_time(0.9, (count by (job, namespace) (vwapd:up))[1h:1m]))
            - (count by (job, namespace) (vwapd:up) or 0 * count by (job, namespace) (last_over_time(vwapd:up[1h])))
            > 0

      # A target that fails, one that has vanished, or no series of vwapd at all.
      - alert: VwapdDown
        expr: vwapd:up == 0 or vwapd:vanished or absent({__name__=~"vwapd.+"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ with $labels.instance }}vwapd at {{ . }} does not answer{{ else }}A vwapd is missing from the scraped targets{{ end }}"
          runbook_url: "docs/alerts.md#critical"

      - alert: VwapdFeedLeaderless
        expr: max by (feed) (vwapd_active) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No daemon leads feed {{ $labels.feed }}"
          runbook_url: "docs/alerts.md#critical"

      - alert: VwapdFeedDisconnected
        expr: vwapd_connections < vwapd_connections_wanted and vwapd_active == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Feed {{ $labels.feed }} lacks a connection to its venue"
          runbook_url: "docs/alerts.md#critical"

      # Only where every minute has a bar. VwapdStreamSilent watches the other venues.
      - alert: VwapdFeedStalled
        expr: vwapd_newest_bar_age_seconds > 180 and vwapd_sparse == 0 and vwapd_active == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Feed {{ $labels.feed }} has had no bar for {{ $value | humanizeDuration }}"
          runbook_url: "docs/alerts.md#critical"

      - alert: VwapdDatabaseFailing
        expr: vwapd_failing{part="database"} == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Feed {{ $labels.feed }} cannot use the database"
          runbook_url: "docs/alerts.md#critical"

      - alert: VwapdStreamSilent
        expr: increase(vwapd_stream_stalls_total[15m]) > 1.5
        labels: { severity: warning }
        annotations:
          summary: "The websocket of feed {{ $labels.feed }} omits bars that REST has"
          runbook_url: "docs/alerts.md#warning"

      # A venue may drop idle connections, so this counts only while bars arrive.
      - alert: VwapdReconnecting
        expr: |
          increase(vwapd_reconnects_total[15m]) > 5 * clamp_min(vwapd_connections_wanted, 1)
            and ignoring (outcome) increase(vwapd_bars_total{outcome="new"}[15m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Feed {{ $labels.feed }} keeps losing its connections"
          runbook_url: "docs/alerts.md#warning"

      # The 15 minutes count for the feed, so that a change of cause does not start them again.
      - record: vwapd:incomplete_for_long
        expr: |
          vwapd_incomplete_symbols and min_over_time(vwapd_incomplete_symbols[15m]) > 0
            and vwapd_incomplete_symbols offset 15m and vwapd_active == 1

      # There is one alert for each cause that has lasted 3 minutes. If none has, the alert has no
      # cause, as for a daemon of release 0.2.0 or earlier.
      - alert: VwapdSymbolsIncomplete
        expr: |
          (vwapd_problems{cause!="rejected"} and min_over_time(vwapd_problems[3m]) > 0
            and ignoring (cause) vwapd:incomplete_for_long)
            or ignoring (cause) vwapd:incomplete_for_long
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} symbols of feed {{ $labels.feed }} are incomplete{{ with $labels.cause }}: {{ . }}{{ end }}"
          description: "`vwapd status` names the symbols, and says what would help."
          runbook_url: "docs/alerts.md#{{ or $labels.cause \"causes\" }}"

      - alert: VwapdCompositePricesDiffer
        expr: vwapd_price_warnings > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} composites have members whose prices differ by more than 3%"
          runbook_url: "docs/alerts.md#warning"

      - alert: VwapdSymbolsRejected
        expr: vwapd_rejected_symbols > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The venue does not offer {{ $value }} symbols of feed {{ $labels.feed }}"
          runbook_url: "docs/alerts.md#warning"

      - alert: VwapdWriteBacklog
        expr: vwapd_write_backlog > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The writes of feed {{ $labels.feed }} do not catch up"
          runbook_url: "docs/alerts.md#warning"

      - alert: VwapdWritesRefused
        expr: increase(vwapd_writes_refused_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The database refuses single rows or bars of feed {{ $labels.feed }}"
          runbook_url: "docs/alerts.md#warning"

      - alert: VwapdRowsLate
        expr: histogram_quantile(0.9, rate(vwapd_bar_close_to_commit_seconds_bucket[10m])) > 30
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "A tenth of feed {{ $labels.feed }}'s bars take over 30 s to be committed"
          runbook_url: "docs/alerts.md#warning"

      - alert: VwapdRestFailing
        expr: increase(vwapd_rest_failures_total[10m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "REST queries of feed {{ $labels.feed }} keep failing"
          runbook_url: "docs/alerts.md#warning"

      - alert: VwapdRateLimited
        expr: increase(vwapd_rate_limited_total[15m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "The venue tells feed {{ $labels.feed }} to slow down"
          runbook_url: "docs/alerts.md#warning"

      - alert: VwapdAnomalies
        expr: increase(vwapd_anomalies_total[15m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "Feed {{ $labels.feed }} keeps receiving anomalous prices"
          runbook_url: "docs/alerts.md#warning"

      - alert: VwapdClockOffset
        expr: abs(vwapd_clock_offset_seconds) > 10
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The host's clock is {{ $value | humanizeDuration }} off that of feed {{ $labels.feed }}"
          runbook_url: "docs/alerts.md#warning"

      - alert: VwapdWebhookFailing
        expr: vwapd_webhook_failing == 1
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "The receiver of webhook {{ $labels.webhook }} takes no events"
          runbook_url: "docs/alerts.md#warning"

      - alert: VwapdWebhookEventsLost
        expr: increase(vwapd_webhook_events_total{outcome=~"expired|overflowed"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Webhook {{ $labels.webhook }} has dropped queued events"
          runbook_url: "docs/alerts.md#warning"
