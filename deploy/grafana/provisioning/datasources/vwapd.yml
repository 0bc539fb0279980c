apiVersion: 1

datasources:
  - name: Prometheus
    uid: vwapd-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 15s

  # The variables come from Grafana's own environment. ../../reader.sql makes a role for it.
  - name: TimescaleDB
    uid: vwapd-sql
    type: grafana-postgresql-datasource
    url: timescaledb:5432
    user: $POSTGRES_USER
    jsonData:
      database: $POSTGRES_DB
      sslmode: disable
      timescaledb: true
      maxOpenConns: 4
    secureJsonData:
      password: $POSTGRES_PASSWORD
