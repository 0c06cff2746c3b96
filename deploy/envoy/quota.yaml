# An Envoy on the quota protocol, for rules/quota.yaml against `npm start`. It listens on loopback only.
#
#   envoy -c deploy/envoy/quota.yaml
#
# Each value of the header x-service is a bucket.
static_resources:
  listeners:
    - name: quota
      address: { socket_address: { address: 127.0.0.1, port_value: 10020 } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                '@type': type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: quota
                route_config:
                  virtual_hosts:
                    - name: all
                      domains: ['*']
                      routes:
                        - match: { prefix: / }
                          direct_response: { status: 200, body: { inline_string: "hello\n" } }
                http_filters:
                  - name: envoy.filters.http.rate_limit_quota
                    typed_config:
                      '@type': type.googleapis.com/envoy.extensions.filters.http.rate_limit_quota.v3.RateLimitQuotaFilterConfig
                      rlqs_server: { envoy_grpc: { cluster_name: weir } }
                      domain: quota
                      bucket_matchers:
                        on_no_match:
                          action:
                            name: by service
                            typed_config:
                              '@type': type.googleapis.com/envoy.extensions.filters.http.rate_limit_quota.v3.RateLimitQuotaBucketSettings
                              bucket_id_builder:
                                bucket_id_builder:
                                  service:
                                    custom_value:
                                      name: service
                                      typed_config:
                                        '@type': type.googleapis.com/envoy.type.matcher.v3.HttpRequestHeaderMatchInput
                                        header_name: x-service
                              # Envoy demands this, and reports every 5 s whatever it says.
                              reporting_interval: 5s
                              # Before the first assignment, and once weir has been gone for 30 s.
                              no_assignment_behavior: { fallback_rate_limit: { blanket_rule: ALLOW_ALL } }
                  - name: envoy.filters.http.router
                    typed_config:
                      '@type': type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: weir
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          '@type': type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: { http2_protocol_options: {} }
      load_assignment:
        cluster_name: weir
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 8081 } } }
