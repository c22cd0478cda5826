# Zhang (2021), section 5.2. The thesis has 15, 13 and 9 stops at 0.5, 0.75 and 0.95.
description: The alert level, under an upper limit of 0.99
instance: francis-unit
formulations: [cbom/window, cbom/exact]
vary:
  - path: units.francis.stop_policy.alert_level
    values: {from: 0.3, to: 0.95, step: 0.05}
    label: alert level
show: [stops, alert_hours]
