description: Plain fleet on both loads and on 300 units, then each formulation on fleet-90.
instances: [fleet-90, fleet-90-high-load]
seeds: [1]
time_limit: 60
blocks:
  - warm_up: true
    instances: ["fleet-random:units=20,load_factor=1.5"]
    formulations: [fleet, fleet/nlp, fleet/mads]
    gap: 0
    time_limit: 20
    grace_seconds: 60
  - formulations: [fleet, fleet/time-indexed]
  - instances: ["fleet-random:units=300", "fleet-random:units=300,load_factor=1.5"]
    formulations: [{name: fleet, label: fleet (gap 0.1%)}]
    gap: 0.001
    time_limit: 300
  # These start from the amortisation ages, 50 years, which is infeasible.
  - formulations: [fleet/nlp, fleet/mads]
    time_limit: 120
  - instances: [fleet-90]
    formulations: [fleet/ga]
