# Zhang (2021), section 5.3. The thesis has 93, 65 and 37 stops at 0.7, 0.8 and 0.9.
description: The upper limit, over an alert level of 0.6
instance: francis-unit
formulations: [cbom/window, cbom/exact]
fields: {units.francis.stop_policy.alert_level: 0.6}
vary:
  - path: units.francis.stop_policy.upper_limit
    values: [0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.99, 0.999]
    label: upper limit
show: [stops, limit_hours]
