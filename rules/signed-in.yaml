# A descriptor matches one rule: the one with the most labels. So a signed-in user counts against the first alone.
domains:
  - domain: accounts
    rules:
      - name: signed-in users
        labels:
          - key: authenticated
            value: true
          - key: user_id
        limit: { requests: 500, unit: hour }
        syncRate: 1 # batched: decided in the process, shared through Redis every second

      - name: any user
        labels:
          - key: user_id
        limit: { requests: 1000, unit: hour }
        syncRate: -1 # memory: each replica counts alone
