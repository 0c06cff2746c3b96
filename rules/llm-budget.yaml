# A cost that is known only after the work. Each request makes two calls:
#   before, with hits_addend 0, which charges nothing and is refused once the budget is overdrawn;
#   after, with the tokens used, which `charge: always` stores even if they do not fit.
# docs/envoy.md has the Envoy side.
domains:
  - domain: llm
    rules:
      - name: monthly tokens
        labels:
          - key: team
        limit: { requests: 5000000, unit: month, window: calendar, timeZone: UTC }
        charge: always
