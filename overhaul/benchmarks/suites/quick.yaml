description: A short tour of the gms formulations and solvers on the two classic systems.
instances: [gms-21, gms-32]
solvers: [highs]
seeds: [1]
time_limit: 3
blocks:
  - {warm_up: true, instances: [gms-small], formulations: [gms/anneal], time_limit: 1, grace_seconds: 60}
  - {formulations: [gms], time_limit: 12}
  - {formulations: [gms/time-indexed], solvers: [highs, scip]}
  - {formulations: [gms/step], instances: [gms-32]}
  - {formulations: [gms/pattern], instances: [gms-21], time_limit: 5}
  - {formulations: [gms/anneal], time_limit: 2}
  - {formulations: [gms/ga], instances: [gms-21]}
best_known:
  - instance: gms-21
    problem: gms
    value: 13664879
    source: recalled from the literature and reached by annealing; no record is claimed
  - instance: gms-32
    problem: gms
    value: 33624648
    source: found by annealing on this reconstruction; no record is claimed
