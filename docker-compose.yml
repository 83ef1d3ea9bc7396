# Elasticsearch, Kibana and dicomseek. Copy .env.example to .env first; docs/exploring.md has the rest.
name: dicomseek

x-dicomseek: &dicomseek
  build:
    context: .
    dockerfile: docker/dicomseek.Dockerfile
  cap_drop: [ALL]

x-cluster: &cluster
  DICOMSEEK_URL: http://elasticsearch:9200
  DICOMSEEK_PASSWORD: ${ELASTIC_PASSWORD:?Set it in .env}

services:
  elasticsearch:
    build:
      context: docker
      dockerfile: elasticsearch.Dockerfile
    environment:
      discovery.type: single-node
      xpack.security.enabled: "true"
      xpack.security.http.ssl.enabled: "false"
      cluster.routing.allocation.disk.watermark.low: 5gb
      cluster.routing.allocation.disk.watermark.high: 3gb
      cluster.routing.allocation.disk.watermark.flood_stage: 1gb
      ELASTIC_PASSWORD: ${ELASTIC_PASSWORD:?Set it in .env}
      ES_JAVA_OPTS: -Xms1g -Xmx1g
    volumes:
      - index:/usr/share/elasticsearch/data
    ports:
      - 127.0.0.1:9200:9200
    healthcheck:
      test: [CMD-SHELL, 'curl -fs -u "elastic:$$ELASTIC_PASSWORD" "localhost:9200/_cluster/health?wait_for_status=yellow&timeout=5s"']
      interval: 10s
      retries: 30
    restart: unless-stopped

  kibana-password:
    image: elasticsearch:8.19.21
    environment:
      ELASTIC_PASSWORD: ${ELASTIC_PASSWORD:?Set it in .env}
      KIBANA_PASSWORD: ${KIBANA_PASSWORD:?Set it in .env}
    entrypoint: [bash, -c]
    command:
      - >-
        curl -fsS --retry 10 -u "elastic:$$ELASTIC_PASSWORD" -H "content-type: application/json"
        -d "{\"password\": \"$$KIBANA_PASSWORD\"}" http://elasticsearch:9200/_security/user/kibana_system/_password
    depends_on:
      elasticsearch: {condition: service_healthy}

  kibana:
    image: kibana:8.19.21
    environment:
      ELASTICSEARCH_HOSTS: http://elasticsearch:9200
      ELASTICSEARCH_USERNAME: kibana_system
      ELASTICSEARCH_PASSWORD: ${KIBANA_PASSWORD:?Set it in .env}
      TELEMETRY_OPTIN: "false"
    ports:
      - 127.0.0.1:5601:5601
    healthcheck:
      test: [CMD, curl, -fs, "http://localhost:5601/api/status"]
      interval: 10s
      retries: 30
    depends_on:
      kibana-password: {condition: service_completed_successfully}
    restart: unless-stopped

  indexer:
    <<: *dicomseek
    # Changes in a mounted folder do not always reach a container as events.
    command: [index, /scans, --prune, --watch, --poll, "60"]
    environment: *cluster
    volumes:
      - type: bind
        source: ${SCANS:?Set it in .env}
        target: /scans
        read_only: true
    healthcheck:
      test: [CMD, dicomseek, status]
      interval: 60s
    depends_on:
      elasticsearch: {condition: service_healthy}
    restart: unless-stopped

  server:
    <<: *dicomseek
    command: [serve]
    environment:
      <<: *cluster
      DICOMSEEK_HOST: 0.0.0.0
      DICOMSEEK_USERS: dicomseek:${SEARCH_PASSWORD:?Set it in .env}
      DICOMSEEK_ALLOWED_AE_TITLES: ${DICOM_CALLERS:?Set it in .env}
      # What comes through a published port comes from Docker's own network.
      DICOMSEEK_ALLOWED_ADDRESSES: 127.0.0.0/8,10.0.0.0/8,172.16.0.0/12,192.168.0.0/16
    ports:
      - 127.0.0.1:8080:8080
      - 127.0.0.1:11112:11112
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/ready')"]
      interval: 10s
      retries: 30
    depends_on:
      elasticsearch: {condition: service_healthy}
    restart: unless-stopped

  dashboards:
    <<: *dicomseek
    command: [kibana]
    environment:
      <<: *cluster
      DICOMSEEK_KIBANA_URL: http://kibana:5601
    depends_on:
      kibana: {condition: service_healthy}

volumes:
  index:
