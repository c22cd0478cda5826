# Rømo (1997) calls for a sensitivity analysis of the critical inputs, and names prices and failure
# rates as the most uncertain. The paper gives no figures to compare with.
description: What moves the refurbishment intervals
instance: francis-refurbishment
formulations: [interval/renewal]
design: one-at-a-time
vary:
  - {path: stations.*.long_term_price_per_mwh, scale: &factors [0.5, 0.75, 1.25, 1.5], label: long-term price}
  - {path: units.*.components.*.lifetime.scale_years, scale: *factors, label: lifetimes}
  - {path: economics.interest_rate, scale: *factors, label: interest rate}
  - {path: units.*.components.*.preventive_cost, scale: *factors, label: planned cost}
  - {path: units.*.components.*.failure_cost, scale: *factors, label: failure cost}
  - {path: units.*.components.*.refurbishment.delivery_hours, scale: *factors, label: delivery time}
show: [interval_years.G1/runner, interval_years.G1/stator]
