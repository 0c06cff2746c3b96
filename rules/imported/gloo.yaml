# Gloo: 4 requests a minute in all, and 3 for each destination. Its domain is "crd".
apiVersion: ratelimit.solo.io/v1alpha1
kind: RateLimitConfig
metadata:
  name: per-destination
  namespace: gloo-system
spec:
  raw:
    descriptors:
      - key: generic_key
        value: all
        rateLimit: { requestsPerUnit: 4, unit: MINUTE }
      - key: destination_cluster
        rateLimit: { requestsPerUnit: 3, unit: MINUTE }
    rateLimits:
      - actions: [genericKey: { descriptorValue: all }]
      - actions: [destinationCluster: {}]
