description: Qian and Wu's two threshold policies against the optimum, all valued exactly.
instances: [dongjiang-unit]
seeds: [1]
time_limit: 120
threads: 1
blocks:
  - {warm_up: true, formulations: [control-limit/constant], options: {search_histories: 100, histories: 100}}
  - formulations: [control-limit/constant, control-limit/inflow, control-limit/optimal]
