# For `promtool test rules`. Each series is well for an hour, apart from a blip, and then goes bad.
rule_files: [../../../docs/deploy/alerts.yml]

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="stripecast", instance="a:8080"}'
        values: 1x9 0 1x48 0x80
      - series: 'stripecast_ready{job="stripecast", instance="a:8080"}'
        values: 0 1x58 0x80
      - series: 'stripecast_writable{job="stripecast", instance="a:8080"}'
        values: 1x9 0 1x48 0x80
      - series: 'stripecast_http_requests_total{job="stripecast", instance="a:8080", route="media", status="200"}'
        values: 0+1000x140
      - series: 'stripecast_http_requests_total{job="stripecast", instance="a:8080", route="media", status="503"}'
        values: 0+1x59 100+100x80
      - series: 'stripecast_backend_up{job="stripecast", instance="a:8080", backend="2"}'
        values: 1x9 0 1x48 0x80
      - series: 'stripecast_titles_short_of_copies{job="stripecast", instance="a:8080"}'
        values: 0x9 3x34 0x14 3x80
      - series: 'stripecast_damaged_pieces{job="stripecast", instance="a:8080"}'
        values: 0x9 3 0x48 3x80
      - series: 'stripecast_rebuilds_total{job="stripecast", instance="a:8080"}'
        values: 0x9 5x49 10+5x80
      - series: 'stripecast_job_failures_total{job="stripecast", instance="a:8080", task="move"}'
        values: 0x9 1x49 2+1x80
      - series: 'stripecast_ingest_refused_total{job="stripecast", instance="a:8080", cause="access"}'
        values: 0x9 1x49 2+1x80
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[1h])
        eval_time: 59m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 130m
        exp_samples:
          - {labels: '{alertname="StripecastOriginDown"}', value: 1}
          - {labels: '{alertname="StripecastOriginNotReady"}', value: 1}
          - {labels: '{alertname="StripecastNoOriginTakesChanges"}', value: 1}
          - {labels: '{alertname="StripecastViewersGetErrors"}', value: 1}
          - {labels: '{alertname="StripecastBackendNotUp"}', value: 1}
          - {labels: '{alertname="StripecastTitlesShortOfCopies"}', value: 1}
          - {labels: '{alertname="StripecastDamagedPieces"}', value: 1}
          - {labels: '{alertname="StripecastRebuildingFromParity"}', value: 1}
          - {labels: '{alertname="StripecastJobFailing"}', value: 1}
          - {labels: '{alertname="StripecastUploadsRefused"}', value: 1}
    alert_rule_test:
      - alertname: StripecastJobFailing
        eval_time: 130m
        exp_alerts:
          - exp_labels: {job: stripecast, instance: "a:8080", task: move, severity: warning}
            exp_annotations:
              summary: "The background job move keeps failing on a:8080."
              description: "The origin's log gives the cause."
