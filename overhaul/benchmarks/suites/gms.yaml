description: The headline figures of plain gms, then every formulation on each solver.
instances: [gms-21, gms-32]
solvers: [highs]
seeds: [1]
threads: 2
blocks:
  - {warm_up: true, instances: [gms-small], formulations: [gms/anneal], options: {runs: 1}, time_limit: 60}
  - instances: [gms-21]
    formulations: [{name: gms, label: gms (10 s)}]
    time_limit: 10
  - instances: [gms-21]
    formulations: [{name: gms, label: gms (gap 0)}]
    gap: 0
    time_limit: 120
  - {instances: [gms-32], formulations: [gms], time_limit: 40}
  - {instances: ["gms-random:units=500,seed=1"], formulations: [gms], gap: 0.005, time_limit: 58}
  - formulations: [gms/time-indexed, gms/step, gms/pattern, gms/anneal, gms/ga]
    solvers: [highs, scip]
    time_limit: 10
    threads: 1
    lp_bound: true
best_known:
  - instance: gms-21
    problem: gms
    value: 13664879
    source: recalled from the literature and reached by annealing; no record is claimed
  - instance: gms-32
    problem: gms
    value: 33624648
    source: found by annealing on this reconstruction; no record is claimed
