# The gateway with a broker, simulated sensors and a dashboard at http://127.0.0.1:3000.
# Nothing here asks for a password, so every port is published on loopback only.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "3" }

x-twi: &twi
  <<: *service
  build: .
  read_only: true
  cap_drop: [ALL]
  volumes:
    - ./examples/lightning.toml:/etc/twi/site.toml:ro

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    command: [mosquitto, -c, /etc/mosquitto/mosquitto.conf]
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./deploy/mosquitto:/etc/mosquitto:ro
      - mosquitto:/mosquitto/data

  gateway:
    <<: *twi
    environment:
      TWI_BROKER: mqtt://mosquitto:1883
    ports: ["127.0.0.1:9464:9464"]
    depends_on: [mosquitto]

  sensors:
    <<: *twi
    command: [simulate, /etc/twi/site.toml, --forever, --broker, "mqtt://mosquitto:1883"]
    healthcheck:
      disable: true
    depends_on:
      gateway:
        condition: service_healthy

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --web.listen-address=0.0.0.0:9090
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=30d
      - --storage.tsdb.retention.size=2GB
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:12.3.3
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/twi-gate.json
      # Without it, selecting a cell or path with a quote in its name breaks every query.
      GF_FEATURE_TOGGLES_ENABLE: prometheusSpecialCharsInLabelValues
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]

volumes:
  mosquitto:
  prometheus:
