description: Benders against the extensive form, and what each of its switches is worth.
instances: [coordination-large]
seeds: [1]
threads: 2
blocks:
  - instances: [coordination-small]
    formulations: [coordination/benders, coordination/extensive]
    gap: 1.0e-6
    time_limit: 30
    lp_bound: true
  - formulations: [coordination/benders, coordination/extensive]
    time_limit: 300
    grace_seconds: 45
    memory_limit_mb: 12000
  - options: {scenarios: 16}
    time_limit: 45
    threads: 1
    formulations:
      - {name: coordination/benders, label: the default switches}
      - {name: coordination/benders, label: cuts=single, options: {cuts: single}}
      - {name: coordination/benders, label: root_phase=false, options: {root_phase: false}}
      - {name: coordination/benders, label: stabilise=false, options: {stabilise: false}}
      - {name: coordination/benders, label: pareto=false, options: {pareto: false}}
      - name: coordination/benders
        label: valid_inequalities=false
        options: {valid_inequalities: false}
      - {name: coordination/benders, label: mean_scenario=true, options: {mean_scenario: true}}
      - {name: coordination/benders, label: heuristic_start=true, options: {heuristic_start: true}}
      - {name: coordination/benders, label: tree=false, options: {tree: false}}
      - {name: coordination/benders, label: probing=false, options: {probing: false}}
      - {name: coordination/benders, label: rounding=false, options: {rounding: false}}
      - {name: coordination/benders, label: lockstep=false, options: {lockstep: false}}
      - name: coordination/benders
        label: textbook Benders
        options:
          cuts: single
          root_phase: false
          stabilise: false
          pareto: false
          valid_inequalities: false
          tree: false
          lockstep: false
