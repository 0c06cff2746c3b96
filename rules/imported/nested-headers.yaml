# envoyproxy/ratelimit's format. Envoy sends up to three descriptors for a request, and the tightest limit decides.
# Of 100 requests a second, each limit is the percentage that passes.
domain: nested
descriptors:
  - key: route
    value: one
    descriptors:
      - key: method
        value: GET
        rate_limit: { unit: second, requests_per_unit: 10 }
      - key: method
        value: POST
        rate_limit: { unit: second, requests_per_unit: 50 }
      # Any value of the custom header, each with its own counters. The plan counts only below it.
      - key: custom
        descriptors:
          - key: plan
            value: BASIC
            rate_limit: { unit: second, requests_per_unit: 2 }
          - key: plan
            value: PLUS
            rate_limit: { unit: second, requests_per_unit: 3 }

  - key: route
    value: two
    descriptors:
      - key: method
        value: GET
        rate_limit: { unit: second, requests_per_unit: 20 }
        descriptors:
          - key: client
            value: 123
            rate_limit: { unit: second, requests_per_unit: 5 }
      - key: method
        value: POST
        rate_limit: { unit: second, requests_per_unit: 30 }
        descriptors:
          - key: client
            value: 456
            rate_limit: { unit: second, requests_per_unit: 5 }
