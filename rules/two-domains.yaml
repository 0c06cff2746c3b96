# Domains keep unrelated limits apart: here a shop's API and the database behind it.
domains:
  - domain: storefront
    rules:
      - name: users in Portugal
        labels:
          - key: country
            value: PT
          - key: user_id
        limit: { requests: 20, unit: minute }

  # For Envoy's network filter, which asks once for each new connection.
  - domain: database
    rules:
      - name: connections
        labels:
          - key: database
        limit: { requests: 10000, unit: hour }
