# Limits small enough to reach by hand. `npm start` and docker-compose.yml use them.
# Envoy sends two descriptors per request. A request that either refuses is charged to neither.
domains:
  - domain: demo
    rules:
      - name: per user
        labels:
          - key: user
        limit: { requests: 5, unit: hour }

      - name: per account
        labels:
          - key: account
        limit: { requests: 10, unit: hour }
