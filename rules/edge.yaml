# Send the address and the tenant as two descriptors. A flood from one address is then refused in the process,
# and uses up none of the tenant's limit.
domains:
  - domain: edge
    rules:
      - name: per address
        labels:
          - key: ip_address
        limit: { requests: 5000, unit: second }
        syncRate: -1

      - name: per tenant
        labels:
          - key: tenant
        limit: { requests: 50000, unit: minute }
        syncRate: 3
