description: Zhang's window, age-based and corrective maintenance against the optimum.
instances: [francis-unit]
time_limit: 30
blocks:
  - formulations: [cbom/exact, cbom/window, cbom/age-based]
    options: {enforce_thresholds: true}  # so that age-based meets the optimum of the same rules
  - formulations: [cbom/exact, cbom/corrective]
    options: {enforce_thresholds: false}
