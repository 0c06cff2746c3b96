# An Envoy for trying rules/imported/ against `npm start`. It is its own upstream, and listens on loopback only.
#
#   envoy -c deploy/envoy/imported.yaml
#
# /one, /two            the headers x-client, x-custom and x-plan (nested-headers.yaml)
# /mesh                 the header x-id: 1 or 2 (mesh-configmap.yaml)
# /gloo/a, /gloo/b      two destinations (gloo.yaml)
# /api                  the headers x-token and x-service (ratelimit-rules.yaml)
static_resources:
  listeners:
    - name: imported
      address: { socket_address: { address: 127.0.0.1, port_value: 10010 } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                '@type': &http type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: imported
                route_config:
                  virtual_hosts:
                    - name: all
                      domains: ['*']
                      routes:
                        - match: { prefix: /one }
                          route: { cluster: a }
                          typed_per_filter_config:
                            limit:
                              '@type': &route type.googleapis.com/envoy.extensions.filters.http.ratelimit.v3.RateLimitPerRoute
                              domain: nested
                              rate_limits:
                                - actions:
                                    - &one { generic_key: { descriptor_key: route, descriptor_value: one } }
                                    - &method { request_headers: { header_name: ':method', descriptor_key: method } }
                                - actions:
                                    - *one
                                    - request_headers:
                                        { header_name: x-custom, descriptor_key: custom, skip_if_absent: true }
                                    - request_headers: { header_name: x-plan, descriptor_key: plan }

                        - match: { prefix: /two }
                          route: { cluster: a }
                          typed_per_filter_config:
                            limit:
                              '@type': *route
                              domain: nested
                              rate_limits:
                                - actions:
                                    [&two { generic_key: { descriptor_key: route, descriptor_value: two } }, *method]
                                - actions:
                                    [*two, *method, request_headers: { header_name: x-client, descriptor_key: client }]

                        - match: { prefix: /mesh }
                          route: { cluster: a }
                          typed_per_filter_config:
                            limit:
                              '@type': *route
                              domain: mesh
                              rate_limits:
                                - actions:
                                    - header_value_match:
                                        descriptor_value: Service[shop.default]-User[none]-Id[1]
                                        headers: [{ name: x-id, string_match: { exact: '1' } }]
                                - actions:
                                    - header_value_match:
                                        descriptor_value: Service[shop.default]-User[none]-Id[2]
                                        headers: [{ name: x-id, string_match: { exact: '2' } }]
                                - actions: [generic_key: { descriptor_value: default }]

                        - match: { prefix: /gloo/a }
                          route: { cluster: a }
                          typed_per_filter_config: &gloo
                            limit:
                              '@type': *route
                              domain: crd
                              rate_limits:
                                # Gloo puts the resource's namespace and name first.
                                - actions:
                                    - &resource { generic_key: { descriptor_value: gloo-system.per-destination } }
                                    - generic_key: { descriptor_value: all }
                                - actions: [*resource, destination_cluster: {}]
                        - match: { prefix: /gloo/b }
                          route: { cluster: b }
                          typed_per_filter_config: *gloo

                        - match: { prefix: /api }
                          route: { cluster: a }
                          typed_per_filter_config:
                            limit:
                              '@type': *route
                              domain: api
                              rate_limits:
                                - actions: [&token { request_headers: { header_name: x-token, descriptor_key: token } }]
                                - actions:
                                    [request_headers: { header_name: x-service, descriptor_key: service }, *token]
                http_filters:
                  - name: limit
                    typed_config:
                      '@type': type.googleapis.com/envoy.extensions.filters.http.ratelimit.v3.RateLimit
                      domain: nested
                      enable_x_ratelimit_headers: DRAFT_VERSION_03
                      rate_limit_service:
                        transport_api_version: V3
                        grpc_service: { envoy_grpc: { cluster_name: weir } }
                  - &router
                    name: envoy.filters.http.router
                    typed_config:
                      '@type': type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

    - name: upstream
      address: &upstream { socket_address: { address: 127.0.0.1, port_value: 10011 } }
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
                      routes: [{ match: { prefix: / }, direct_response: { status: 200 } }]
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
    - name: a
      load_assignment: { cluster_name: a, endpoints: [lb_endpoints: [endpoint: { address: *upstream }]] }
    - name: b
      load_assignment: { cluster_name: b, endpoints: [lb_endpoints: [endpoint: { address: *upstream }]] }
