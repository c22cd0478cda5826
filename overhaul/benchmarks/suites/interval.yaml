description: Rømo's annuity against exact renewal, both judged by exact renewal.
instances: [francis-refurbishment]
time_limit: 30
blocks:
  - formulations:
      - interval/annuity
      - interval/renewal
