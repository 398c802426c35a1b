apiVersion: 1
providers:
  - name: twi-gate
    type: file
    options:
      path: /etc/grafana/dashboards
