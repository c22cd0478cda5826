description: The four formulations and the default on a week, and the default on a year.
instances: [cascade-week]
seeds: [1]
time_limit: 55
threads: 1
memory_limit_mb: 2000
metrics: [relative_power_error, relative_sales_error]
blocks:
  - formulations: [sths, sths/fixed-head, sths/head-bands, sths/successive, sths/nlp]
  - {formulations: [sths], instances: [cascade-year], time_limit: 870, grace_seconds: 120}
