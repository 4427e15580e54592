groups:
  - name: stripecast
    rules:
      - alert: StripecastOriginDown
        expr: up{job=~"stripecast.*"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Prometheus cannot scrape {{ $labels.instance }}."
          description: "The origin has stopped, cannot be reached, or wants another token."

      - alert: StripecastOriginNotReady
        expr: stripecast_ready == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is not ready."
          description: "It is waiting for backends, or still adding titles. Its log says which."

      - alert: StripecastNoOriginTakesChanges
        expr: max by (job) (stripecast_writable) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "No origin of {{ $labels.job }} takes changes."
          description: "All that answer are read-only, fenced or still starting, so encoders cannot push."

      - alert: StripecastViewersGetErrors
        expr: >-
          sum by (job, instance) (rate(stripecast_http_requests_total{route=~"media|window", status=~"5.."}[5m]))
          > 0.01 * sum by (job, instance) (rate(stripecast_http_requests_total{route=~"media|window"}[5m]))
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} fails over 1% of the requests for video."
          description: "Too many backends are out, or the origin is overloaded."

      - alert: StripecastBackendNotUp
        expr: min by (job, backend) (stripecast_backend_up) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Backend {{ $labels.backend }} is not up."
          description: "Run stripecast status for its state and the reason."

      - alert: StripecastTitlesShortOfCopies
        expr: max by (job) (stripecast_titles_short_of_copies) > 0
        # Keep this longer than --heal-after.
        for: 1h
        labels:
          severity: critical
        annotations:
          summary: "Some titles can stand fewer than r more failures."
          description: "Healing has not finished, or has no room. stripecast status --check names the titles."

      - alert: StripecastDamagedPieces
        expr: max by (job) (stripecast_damaged_pieces) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Bad copies have not been rewritten."
          description: "Run stripecast repair, which names any file that has no good copy left."

      - alert: StripecastRebuildingFromParity
        expr: sum by (job) (rate(stripecast_rebuilds_total[5m])) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "Pieces keep being rebuilt from parity."
          description: "A backend is out, late or damaged, and the others get more reads in its place."

      - alert: StripecastJobFailing
        expr: rate(stripecast_job_failures_total[5m]) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The background job {{ $labels.task }} keeps failing on {{ $labels.instance }}."
          description: "The origin's log gives the cause."

      - alert: StripecastUploadsRefused
        expr: sum by (job, instance) (rate(stripecast_ingest_refused_total[2m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps refusing an encoder's uploads."
          description: "The console and /api/refusals give the causes."
