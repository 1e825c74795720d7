groups:
  - name: runnel
    rules:
      - alert: RunnelCommandsSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(runnel_command_latency_seconds_bucket[5m]))) > 0.5
        for: 10m
        annotations: { summary: 'Commands are slow. Look at the disk under NATS.' }
      - alert: RunnelFirstTokenSlow
        expr: histogram_quantile(0.95, sum by (le) (rate(runnel_ttft_seconds_bucket[5m]))) > 10
        for: 10m
        annotations:
          {
            summary: "First tokens are slow. Look at the providers' health and the executors' lag.",
          }
      - alert: RunnelStreamsCutShort
        expr: sum(rate(runnel_streams_total{outcome!~"completed|session_left"}[10m])) / sum(rate(runnel_streams_total{outcome!="session_left"}[10m])) > 0.2
        for: 10m
        annotations:
          { summary: "Many streams end before their runs. Look at the proxy's time-outs." }
      - alert: RunnelFinalizationSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(runnel_finalization_lag_seconds_bucket[5m]))) > 2.5
        for: 10m
        annotations: { summary: 'Answers reach Postgres late, and lists will soon answer 503.' }
      - alert: RunnelRecallSlow
        expr: histogram_quantile(0.95, sum by (le) (rate(runnel_retrieval_latency_seconds_bucket[5m]))) > 0.1
        for: 10m
        annotations:
          { summary: 'Recall passes its default budget, so runs go on without their memories.' }
      - alert: RunnelConsumerBehind
        expr: max by (consumer) (runnel_consumer_lag_events) > 1000
        for: 5m
        annotations: { summary: '{{ $labels.consumer }} is behind the log. Run runnel doctor.' }
      - alert: RunnelProjectionUnknown
        expr: absent(runnel_consumer_lag_events{consumer="projector"})
        for: 5m
        annotations: { summary: 'The command API, NATS or Postgres is away. Run runnel doctor.' }
      - alert: RunnelEventsParked
        expr: max by (consumer) (runnel_parked_events) > 0
        annotations: { summary: '{{ $labels.consumer }} has parked an event. Run runnel doctor.' }
      - alert: RunnelLogFull
        expr: max(runnel_log_full) > 0
        annotations:
          { summary: 'The log or its disk is full, so new work gets 507. Run runnel doctor.' }
      - alert: RunnelLogFilling
        expr: max by (limit) (runnel_log_used_ratio) > 0.8
        for: 5m
        annotations: { summary: 'The log has used 80% of its {{ $labels.limit }}.' }
      - alert: RunnelLogGrowing
        expr: max(delta(runnel_log_bytes[1h])) > 1e9
        annotations: { summary: 'The log has grown by a gigabyte in an hour.' }
      - alert: RunnelLogUnreachable
        expr: runnel_log_reachable == 0
        for: 1m
        annotations: { summary: "{{ $labels.instance }} does not reach the log's leader." }
