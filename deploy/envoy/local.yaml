# An Envoy for trying the example rules against `npm start`. It is its own upstream, and listens on loopback only.
#
#   envoy -c deploy/envoy/local.yaml
#
# 10000  HTTP, limited by the x-user and x-account headers (rules/demo.yaml)
# 10001  HTTP, a token budget for each x-team; the upstream reports the cost in x-tokens (rules/llm-budget.yaml)
# 10002  TCP, each new connection counted (rules/two-domains.yaml)
static_resources:
  listeners:
    - name: demo
      address: { socket_address: { address: 127.0.0.1, port_value: 10000 } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                '@type': &http type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: demo
                route_config: &to_upstream
                  virtual_hosts:
                    - name: all
                      domains: ['*']
                      routes:
                        - match: { prefix: / }
                          route: { cluster: upstream }
                http_filters:
                  - name: envoy.filters.http.ratelimit
                    typed_config:
                      '@type': type.googleapis.com/envoy.extensions.filters.http.ratelimit.v3.RateLimit
                      domain: demo
                      enable_x_ratelimit_headers: DRAFT_VERSION_03
                      rate_limit_service: &weir
                        transport_api_version: V3
                        grpc_service: { envoy_grpc: { cluster_name: weir } }
                      rate_limits:
                        - actions: [request_headers: { header_name: x-user, descriptor_key: user }]
                        - actions: [request_headers: { header_name: x-account, descriptor_key: account }]
                  - &router
                    name: envoy.filters.http.router
                    typed_config:
                      '@type': type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

    - name: llm
      address: { socket_address: { address: 127.0.0.1, port_value: 10001 } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                '@type': *http
                stat_prefix: llm
                route_config: *to_upstream
                http_filters:
                  - name: envoy.filters.http.ratelimit
                    typed_config:
                      '@type': type.googleapis.com/envoy.extensions.filters.http.ratelimit.v3.RateLimit
                      domain: llm
                      enable_x_ratelimit_headers: DRAFT_VERSION_03
                      rate_limit_service: *weir
                      rate_limits:
                        # Before the work: a check that costs nothing.
                        - actions: [request_headers: { header_name: x-team, descriptor_key: team }]
                          hits_addend: { number: 0 }
                        # After it: the tokens used.
                        - actions: [request_headers: { header_name: x-team, descriptor_key: team }]
                          hits_addend: { format: '%RESP(x-tokens)%' }
                          apply_on_stream_done: true
                  - *router

    - name: database
      address: { socket_address: { address: 127.0.0.1, port_value: 10002 } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.ratelimit
              typed_config:
                '@type': type.googleapis.com/envoy.extensions.filters.network.ratelimit.v3.RateLimit
                stat_prefix: database
                domain: database
                descriptors:
                  - entries: [{ key: database, value: orders }]
                rate_limit_service: *weir
            - name: envoy.filters.network.tcp_proxy
              typed_config:
                '@type': type.googleapis.com/envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy
                stat_prefix: database
                cluster: upstream

    # Stands in for your service. Each answer claims to have used 2,000,000 tokens.
    - name: upstream
      address: { socket_address: { address: 127.0.0.1, port_value: 10003 } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                '@type': *http
                stat_prefix: upstream
                route_config:
                  virtual_hosts:
                    - name: all
                      domains: ['*']
                      routes:
                        - match: { prefix: / }
                          direct_response: { status: 200, body: { inline_string: "hello\n" } }
                          response_headers_to_add: [header: { key: x-tokens, value: '2000000' }]
                http_filters: [*router]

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

    - name: upstream
      load_assignment:
        cluster_name: upstream
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 10003 } } }
