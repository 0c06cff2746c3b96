# Whoever reaches the gRPC port can spend or refund anyone's limit, so only the namespaces with these labels may:
#
#   kubectl label namespace GATEWAY weir-client=true
#   kubectl label namespace MONITORING weir-monitor=true
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: weir
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: weir }
  policyTypes: [Ingress, Egress]
  ingress:
    - from: [namespaceSelector: { matchLabels: { weir-client: 'true' } }]
      ports: [port: grpc]
    - from: [namespaceSelector: { matchLabels: { weir-monitor: 'true' } }]
      ports: [port: debug]
  # DNS, Redis and Sentinel. Add the ports of a collector or an xDS server.
  egress:
    - ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
        - port: 6379
        - port: 26379
