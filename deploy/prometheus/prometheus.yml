# The host names are those of deploy/compose. The rules and the Grafana dashboard rely on the
# two job names.
global:
  scrape_interval: 15s
  evaluation_interval: 30s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: streamsketch-consumer
    dns_sd_configs: # one address for each consumer
      - names: [consumer]
        type: A
        port: 9464

  - job_name: streamsketch-worker
    authorization:
      credentials_file: /run/secrets/streamsketch-token
    static_configs:
      - targets: ["worker:8080"]
