# What a customer pays for must be exact, so these are strict: Redis decides every call.
# Each plan has one counter. For one per customer, add a label with a key and no value, such as user_id.
domains:
  - domain: plans
    rules:
      - name: starter
        labels:
          - key: user_type
            value: starter
        limit: { requests: 500, unit: minute }
        syncRate: 0

      - name: premium
        labels:
          - key: user_type
            value: premium
        limit: { requests: 20000, unit: minute }
        syncRate: 0
