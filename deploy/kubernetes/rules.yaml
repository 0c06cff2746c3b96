# A plain ConfigMap, not a generated one: weir reloads it, so a change need not replace the pods.
# `weir check` reads this file as it is.
apiVersion: v1
kind: ConfigMap
metadata:
  name: weir-rules
data:
  rules.yaml: |
    domains:
      - domain: demo
        rules:
          - name: per user
            labels: [key: user]
            limit: { requests: 100, unit: minute }
