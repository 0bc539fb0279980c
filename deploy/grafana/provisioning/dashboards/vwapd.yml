apiVersion: 1

providers:
  - name: vwapd
    type: file
    options:
      path: /etc/grafana/dashboards
