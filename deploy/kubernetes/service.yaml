# Headless, so that Envoy knows each replica and spreads calls, not connections.
apiVersion: v1
kind: Service
metadata:
  name: weir
  labels: { app.kubernetes.io/name: weir }
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: weir }
  ports:
    - { name: grpc, port: 8081, targetPort: grpc, appProtocol: grpc }
    - { name: http-debug, port: 8083, targetPort: debug }
