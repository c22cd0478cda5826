description: DPSA by group size and engine, annealing and the levelled reserve, all judged exactly.
instances: [rts79]
options: {objective: lole}
seeds: [1]
time_limit: 10
threads: 1
blocks:
  - warm_up: true
    formulations: [{name: thermal/anneal, options: {runs: 1, moves_per_task: 100}}]
    time_limit: 60
  - warm_up: true
    instances: [gms-small]
    formulations: [{name: gms/anneal, options: {objective: reserve_squares, runs: 1}}]
    time_limit: 60
  - formulations:
      - {name: thermal/dpsa, label: dpsa 1 exact, options: {group_size: 1}}
      - {name: thermal/dpsa, label: dpsa 2 exact, options: {group_size: 2}}
      - {name: thermal/dpsa, label: dpsa 3 exact, options: {group_size: 3}}
      - {name: thermal/dpsa, label: dpsa 4 exact, options: {group_size: 4}}
      - {name: thermal/dpsa, label: dpsa 6 exact, options: {group_size: 6}}
      - {name: thermal/dpsa, label: dpsa 1 cumulants, options: {group_size: 1, engine: cumulants}}
      - {name: thermal/dpsa, label: dpsa 3 cumulants, options: {group_size: 3, engine: cumulants}}
      - {name: thermal/anneal, options: {runs: 1}}
      - thermal/levelled
  - {formulations: [thermal], time_limit: 29, threads: 2}
