# DoodleScheduling's RateLimitRule: a general limit, a higher one that replaces it, and one on trial.
apiVersion: ratelimit.infra.doodle.com/v1beta1
kind: RateLimitRule
metadata:
  name: general
spec:
  domain: api
  unit: hour
  requestsPerUnit: 5
  descriptors:
    - key: token
---
apiVersion: ratelimit.infra.doodle.com/v1beta1
kind: RateLimitRule
metadata:
  name: reports
spec:
  domain: api
  unit: hour
  requestsPerUnit: 8
  replaces:
    - name: general
  descriptors:
    - { key: service, value: reports }
    - key: token
---
apiVersion: ratelimit.infra.doodle.com/v1beta1
kind: RateLimitRule
metadata:
  name: search
spec:
  domain: api
  unit: hour
  requestsPerUnit: 2
  shadowMode: true
  descriptors:
    - { key: service, value: search }
    - key: token
