# A service mesh's ConfigMap, as it is applied to the cluster.
apiVersion: v1
kind: ConfigMap
metadata:
  name: ratelimit-config
data:
  config.yaml: |
    domain: mesh
    descriptors:
      - key: header_match
        value: Service[shop.default]-User[none]-Id[1]
        rate_limit: { unit: second, requests_per_unit: 1 }
      - key: header_match
        value: Service[shop.default]-User[none]-Id[2]
        rate_limit: { unit: second, requests_per_unit: 3 }
      - key: generic_key
        value: default
        rate_limit: { unit: second, requests_per_unit: 10 }
