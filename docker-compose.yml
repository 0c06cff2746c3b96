# Envoy in front of a small upstream, asking two weir replicas that share Redis.
#
#   docker compose up --build
#   for i in 1 2 3 4 5 6; do curl -so /dev/null -w '%{http_code}\n' -H 'x-user: alice' localhost:10000; done

x-weir: &weir
  build: .
  environment:
    WEIR_RULES_FILE: /env/rules
    WEIR_REDIS_ADDRESS: redis:6379
  volumes:
    - ./rules:/env/rules:ro
  read_only: true
  stop_grace_period: 35s
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:8083/readyz').then((r) => process.exit(r.ok ? 0 : 1))"]
    interval: 5s
  depends_on: [redis]

services:
  envoy:
    image: envoyproxy/envoy:v1.40.0
    volumes:
      - ./deploy/envoy/compose.yaml:/etc/envoy/envoy.yaml:ro
    ports: ['127.0.0.1:10000:10000']
    depends_on:
      weir-1: { condition: service_healthy }
      weir-2: { condition: service_healthy }
      upstream: { condition: service_started }

  weir-1:
    <<: *weir
    ports: ['127.0.0.1:8083:8083']

  weir-2:
    <<: *weir
    ports: ['127.0.0.1:8084:8083']

  redis:
    image: redis:7-alpine

  upstream:
    image: traefik/whoami:v1.10
