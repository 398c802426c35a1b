global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: twi-gate  # the alerts and the dashboard select the gateway by this name
    static_configs:
      - targets: ["gateway:9464"]
