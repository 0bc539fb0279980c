# vwapd, TimescaleDB, Prometheus and Grafana, with every port on loopback.
# Put POSTGRES_PASSWORD and GRAFANA_PASSWORD in deploy/.env, then:
#   docker compose -f deploy/compose.yaml up -d --build
services:
  vwapd:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      DATABASE_URL: postgres://vwapd@timescaledb/market
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
      VWAPD_FEEDS__0__VENUE: ${VENUE:-binance}
      VWAPD_FEEDS__0__SYMBOLS: ${SYMBOLS:-BTCUSDT,ETHUSDT}
      VWAPD_FEEDS__0__DATA_FEED: ${DATA_FEED:-}
      VWAPD_FEEDS__0__SOURCE: ${SOURCE:-}
      VWAPD_FEEDS__0__WS_URL: ${WS_URL:-}
      VWAPD_FEEDS__0__REST_URL: ${REST_URL:-}
      VWAPD_FEEDS__0__HISTORY: ${HISTORY:-}
      VWAPD_DATABASE__CANDLE_RETENTION: ${CANDLE_RETENTION:-}
      VWAPD_DATABASE__COMPRESS_AFTER: ${COMPRESS_AFTER:-}
      VWAPD_HTTP__SYMBOL_METRICS: "true"
      APCA_API_KEY_ID: ${APCA_API_KEY_ID:-}
      APCA_API_SECRET_KEY: ${APCA_API_SECRET_KEY:-}
      MASSIVE_API_KEY: ${MASSIVE_API_KEY:-}
    ports: ["127.0.0.1:9714:9714"]
    depends_on:
      grafana-role:
        condition: service_completed_successfully
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 45s
    restart: unless-stopped

  # Runs only with `--profile ccxt`. docs/connect-your-broker.md lists the variables that point vwapd at it.
  ccxt:
    profiles: [ccxt]
    build:
      context: ../bridges/ccxt
    command: ${CCXT_ARGS:-bitget}
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  timescaledb:
    image: &timescaledb docker.io/timescale/timescaledb:2.19.3-pg17
    environment:
      POSTGRES_USER: vwapd
      POSTGRES_DB: market
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
      TIMESCALEDB_TELEMETRY: "off"
    ports: ["127.0.0.1:${POSTGRES_PORT:-5432}:5432"]
    volumes: ["timescaledb:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that initialises the database listens only on its socket.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, vwapd, -d, market]
      interval: 5s
      retries: 24
    restart: unless-stopped

  # Runs at every start, so a database that exists already gets the role too.
  grafana-role:
    image: *timescaledb
    entrypoint: [psql, --no-psqlrc, --quiet, --file, /reader.sql, "postgres://vwapd@timescaledb/market"]
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
      GRAFANA_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
    volumes:
      - ./grafana/reader.sql:/reader.sql:ro
    depends_on:
      timescaledb:
        condition: service_healthy

  prometheus:
    image: docker.io/prom/prometheus:v2.53.4
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: docker.io/grafana/grafana:11.6.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
      POSTGRES_USER: grafana
      POSTGRES_DB: market
      POSTGRES_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  timescaledb:
  prometheus:
  grafana:
