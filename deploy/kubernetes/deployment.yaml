apiVersion: apps/v1
kind: Deployment
metadata:
  name: weir
spec:
  # The autoscaler sets the number of replicas.
  selector:
    matchLabels: { app.kubernetes.io/name: weir }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  # Envoy must have found a new replica before an old one goes.
  minReadySeconds: 10
  template:
    metadata:
      labels: { app.kubernetes.io/name: weir }
      annotations: { prometheus.io/scrape: 'true', prometheus.io/port: '8083' }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The shutdown delay, the grace period and the last flush.
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: weir }
      containers:
        - name: weir
          image: weir
          args:
            - --rules-file=/etc/weir/rules
            - --redis-address=redis:6379
            - --old-metric-names=false
            - --shutdown-delay=15s
            - --shutdown-grace-period=15s
            - --max-connection-age=10m
            - --max-connection-age-grace=30s
          env:
            # kubectl -n weir create secret generic weir --from-literal=admin-token=... --from-literal=redis-password=...
            - name: WEIR_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: { name: weir, key: admin-token, optional: true }
            - name: WEIR_REDIS_PASSWORD
              valueFrom:
                secretKeyRef: { name: weir, key: redis-password, optional: true }
          ports:
            - { name: grpc, containerPort: 8081 }
            - { name: http, containerPort: 8082 }
            - { name: debug, containerPort: 8083 }
          startupProbe:
            httpGet: { path: /healthz, port: debug }
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /readyz, port: debug }
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: debug }
            timeoutSeconds: 5
          # A replica uses one core. It has no CPU limit, since one throttled period is longer than Envoy waits.
          resources:
            requests: { cpu: '1', memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: rules, mountPath: /etc/weir/rules, readOnly: true }
      volumes:
        - name: rules
          configMap: { name: weir-rules }
