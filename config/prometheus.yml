# Scrapes probes that run with --http. Merge into /etc/prometheus/prometheus.yml.

global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - prometheus-rules.yml

scrape_configs:
  - job_name: qoe-probe
    static_configs:
      - targets: ["127.0.0.1:9480"]
