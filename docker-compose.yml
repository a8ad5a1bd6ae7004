# The centre on one machine. Copy .env.example to .env first; docs/operation.md has the rest.
name: pqnet

x-servers: &servers
  PQNET_DATABASE_URL: postgresql://pqnet@db:5432/pqnet
  PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
  PQNET_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0

x-mail: &mail
  PQNET_SMTP_HOST: ${PQNET_SMTP_HOST:-}
  PQNET_SMTP_PORT: ${PQNET_SMTP_PORT:-}
  PQNET_SMTP_SECURITY: ${PQNET_SMTP_SECURITY:-}
  PQNET_SMTP_USER: ${PQNET_SMTP_USER:-}
  PQNET_SMTP_PASSWORD: ${PQNET_SMTP_PASSWORD:-}
  PQNET_MAIL_FROM: ${PQNET_MAIL_FROM:-}
  PQNET_MAIL_TO: ${PQNET_MAIL_TO:-}
  PQNET_MAIL_POINTS_TO: ${PQNET_MAIL_POINTS_TO:-}
  PQNET_MAIL_QUARTERS_TO: ${PQNET_MAIL_QUARTERS_TO:-}
  PQNET_ALERT_TO: ${PQNET_ALERT_TO:-}
  PQNET_ALERT_WEBHOOK: ${PQNET_ALERT_WEBHOOK:-}
  PQNET_ALERT_DIP_RESIDUAL: ${PQNET_ALERT_DIP_RESIDUAL:-}
  PQNET_PUBLIC_URL: ${PQNET_PUBLIC_URL:-}

# The logo's path is inside the containers, so mount the file into api and worker.
x-reports: &reports
  PQNET_REPORT_LANGUAGE: ${PQNET_REPORT_LANGUAGE:-}
  PQNET_UTILITY_NAME: ${PQNET_UTILITY_NAME:-}
  PQNET_UTILITY_LOGO: ${PQNET_UTILITY_LOGO:-}

x-central: &central
  build: { context: ., dockerfile: infra/Dockerfile, target: central }
  user: pqnet
  init: true
  environment: *servers
  depends_on:
    redis: { condition: service_healthy }
    migrate: { condition: service_completed_successfully }

x-background: &background
  <<: *central
  restart: unless-stopped
  environment:
    <<: [*servers, *mail, *reports]
  stop_grace_period: 1m
  healthcheck:
    test: [CMD, pqnet, db, check]
    interval: 1m
    timeout: 30s

x-demo-agent: &demo-agent
  build: { context: ., dockerfile: infra/Dockerfile, target: edge }
  profiles: [demo]
  user: pqnet
  init: true
  volumes: ["demo:/demo"]
  depends_on:
    api: { condition: service_healthy }
    demo-setup: { condition: service_completed_successfully }

services:
  db:
    image: timescale/timescaledb:2.29.2-pg16
    user: postgres
    restart: unless-stopped
    shm_size: 512mb
    environment:
      POSTGRES_USER: pqnet
      POSTGRES_DB: pqnet
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      TIMESCALEDB_TELEMETRY: "off"
      TS_TUNE_MAX_CONNS: "200"
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, which the image's temporary server during its first start does not answer.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, pqnet]
      interval: 5s
      retries: 60

  # It keeps nothing: what is due is recorded in PostgreSQL.
  redis:
    image: redis:7.4.2-alpine
    user: redis
    restart: unless-stopped
    command: [sh, -c, 'exec redis-server --requirepass "$$REDISCLI_AUTH" --save "" --maxmemory-policy noeviction']
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      retries: 12

  migrate:
    <<: *central
    command: [db, upgrade]
    depends_on:
      db: { condition: service_healthy }

  analyst:
    <<: *central
    command: [db, analyst]
    environment:
      <<: *servers
      PQNET_ANALYST_PASSWORD: ${PQNET_ANALYST_PASSWORD:?set it in .env}

  api:
    <<: *central
    command: [api]
    restart: unless-stopped
    environment:
      <<: [*servers, *reports]
      PQNET_HOST: 0.0.0.0
      PQNET_PORT: "8750"
    ports: ["${LISTEN_ADDRESS:-127.0.0.1}:8750:8750"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8750/healthz')"]
      interval: 10s
      start_period: 30s

  # More of them: docker compose up -d --scale worker=4
  worker:
    <<: *background
    command: [worker, --concurrency, "2"]

  scheduler:
    <<: *background
    command: [scheduler]

  grafana:
    image: grafana/grafana:13.3.0
    user: "472"
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_USERS_ALLOW_SIGN_UP: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/pqnet/pqnet-overview.json
      PQNET_DB_ADDRESS: db:5432
      PQNET_DB_NAME: pqnet
      PQNET_DB_SSLMODE: disable
      PQNET_ANALYST_ROLE: pqnet_analyst
      PQNET_ANALYST_PASSWORD: ${PQNET_ANALYST_PASSWORD:?set it in .env}
    ports: ["${LISTEN_ADDRESS:-127.0.0.1}:3000:3000"]
    volumes: ["grafana:/var/lib/grafana", "./infra/grafana:/etc/grafana/provisioning:ro"]
    depends_on:
      analyst: { condition: service_completed_successfully }
    healthcheck:
      test: [CMD, wget, --quiet, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 60s

  demo-setup:
    <<: *central
    profiles: [demo]
    command: [demo, --prepare, /demo]
    volumes: ["demo:/demo"]

  demo-furnace:
    <<: *demo-agent
    command: >-
      agent /demo/steelworks-furnace.cfg --point steelworks-furnace --nominal-voltage 76210 --simulated
      --token-file /demo/steelworks-furnace.token --spool /demo/spool-furnace --central http://api:8750 --allow-http

  demo-homes:
    <<: *demo-agent
    command: >-
      agent /demo/city-homes.cfg --point city-homes --nominal-voltage 19053 --simulated
      --token-file /demo/city-homes.token --spool /demo/spool-homes --central http://api:8750 --allow-http

volumes:
  database:
  grafana:
  demo:
