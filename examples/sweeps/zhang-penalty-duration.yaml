# Zhang (2021), section 5.4. In the thesis, neither changes the number of stops.
description: The penalty and the duration of a stop
instance: francis-unit
formulations: [cbom/window, cbom/exact]
design: one-at-a-time
vary:
  - path: units.francis.stop_policy.penalty_per_hour
    values: {from: 0, to: 10000, step: 2500}
    label: penalty per hour
  - path: units.francis.stop_policy.duration_hours
    values: [2, 4, 8, 24]
    label: duration (hours)
show: [stops]
