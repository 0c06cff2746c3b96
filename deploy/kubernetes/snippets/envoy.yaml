# For an Envoy of your own: the cluster for the headless Service. The README has the filter.
static_resources:
  clusters:
    - name: weir
      type: STRICT_DNS
      dns_lookup_family: V4_ONLY
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          '@type': type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: { http2_protocol_options: {} }
      # A replica fails its health check during --shutdown-delay, and Envoy stops calling it before it stops listening.
      health_checks:
        - grpc_health_check: { service_name: ratelimit }
          timeout: 1s
          interval: 1s
          no_traffic_interval: 1s
          healthy_threshold: 1
          unhealthy_threshold: 1
      common_lb_config: { update_merge_window: 0s }
      load_assignment:
        cluster_name: weir
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: weir.weir.svc.cluster.local, port_value: 8081 } } }
