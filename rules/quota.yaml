# For deploy/envoy/quota.yaml, in which each Envoy decides by itself from a share of these limits.
# A bucket's id is a set of labels, so the same rules would serve rate limit calls.
domains:
  - domain: quota
    rules:
      - name: per service
        labels:
          - key: service
        limit: { requests: 100, unit: second }

      - name: exports
        labels:
          - { key: service, value: exports }
        limit: { requests: 1000, unit: hour }
