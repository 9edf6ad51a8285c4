# A whole installation on one machine, fed with made-up orders and payments:
#   export STREAMSKETCH_TOKEN=$(openssl rand -hex 24)
#   docker compose -f deploy/compose/compose.yaml up --build
# Ports are published on loopback alone. The S3 keys never leave the stack's own network.
name: streamsketch

x-streamsketch: &streamsketch
  build:
    context: ../..
    dockerfile: deploy/container/Dockerfile
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  volumes:
    - ./settings.toml:/etc/streamsketch/settings.toml:ro

x-store: &store
  STREAMSKETCH_STORE: s3://sketches/shop
  AWS_ENDPOINT_URL: http://s3:7070
  AWS_REGION: us-east-1
  AWS_ACCESS_KEY_ID: &access-key local-access-key
  AWS_SECRET_ACCESS_KEY: &secret-key local-secret-key

services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_LISTENERS: STACK://:29092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:29092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:29092", --list]
      interval: 15s
      timeout: 15s
      start_period: 60s

  topics:
    image: apache/kafka:4.1.1
    entrypoint: [sh, -ec]
    command:
      - |
        for topic in orders payments; do
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:29092 \
            --create --if-not-exists --partitions 4 --topic "$$topic"
        done
    depends_on:
      kafka: { condition: service_healthy }

  # An S3 gateway over a folder, in which each subfolder is a bucket.
  s3:
    image: versity/versitygw:v1.8.0
    entrypoint: [sh, -ec]
    command: ["mkdir -p /data/sketches && exec versitygw --port :7070 posix /data"]
    environment:
      ROOT_ACCESS_KEY: *access-key
      ROOT_SECRET_KEY: *secret-key
    volumes: ["sketches:/data"]

  # More of them: docker compose up --scale consumer=3
  consumer:
    <<: *streamsketch
    command: [consume, --config, /etc/streamsketch/settings.toml, --metrics-host, 0.0.0.0, --metrics-port, "9464"]
    environment:
      <<: *store
      STREAMSKETCH_BOOTSTRAP_SERVERS: kafka:29092
    stop_grace_period: 60s # time for the last snapshots
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/readyz')"]
      start_period: 30s
    depends_on:
      topics: { condition: service_completed_successfully }
      s3: { condition: service_started }

  worker:
    <<: *streamsketch
    command: [serve, --config, /etc/streamsketch/settings.toml, --host, 0.0.0.0, --port, "8080"]
    environment:
      <<: *store
      STREAMSKETCH_TOKEN: ${STREAMSKETCH_TOKEN:?set it to a long random string}
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/readyz')"]
      start_period: 30s
    depends_on:
      s3: { condition: service_started }

  # Remove this service to send events of your own to 127.0.0.1:9092.
  shop:
    <<: *streamsketch
    entrypoint: [python, /etc/streamsketch/shop.py]
    command: ["kafka:29092", orders, payments]
    volumes:
      - ./shop.py:/etc/streamsketch/shop.py:ro
    depends_on:
      topics: { condition: service_completed_successfully }

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    secrets: [streamsketch-token]
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.3.1
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_ADMIN_PASSWORD: ${STREAMSKETCH_TOKEN:?set it to a long random string}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamsketch.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro

secrets:
  streamsketch-token:
    environment: STREAMSKETCH_TOKEN

volumes:
  kafka:
  sketches:
  prometheus:
