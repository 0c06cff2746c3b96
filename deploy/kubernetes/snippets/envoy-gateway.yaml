# Envoy Gateway runs the rate limit service itself, so it needs none of the manifests beside this folder: only the image
# changes. This is its configuration, which is `config.envoyGateway` in its Helm values.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyGateway
provider:
  type: Kubernetes
  kubernetes:
    rateLimitDeployment:
      container:
        image: weir
        env:
          - { name: WEIR_DEFAULT_WINDOW, value: sliding }
          - { name: WEIR_SHUTDOWN_DELAY, value: 10s }
          # Its Service has one address, so only new connections reach new replicas.
          - { name: GRPC_MAX_CONNECTION_AGE, value: 5m }
rateLimit:
  backend:
    type: Redis
    redis: { url: 'redis.redis.svc.cluster.local:6379' }
