global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # Name each origin, and not the address in front of them. Give each store a job of its own, with a
  # name that starts with "stripecast".
  - job_name: stripecast
    static_configs:
      - targets: ["origin-1:8080", "origin-2:8080"]
    authorization:
      credentials_file: stripecast-token
