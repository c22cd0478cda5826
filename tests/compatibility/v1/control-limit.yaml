schema_version: 1
name: stored-control-limit
synthetic: true
horizon:
  periods: 4
  step_hours: [702.3643249400513, 790.092739265187, 628.8319225439268, 789.7298894274488]
  start: '2027-03-01T00:00:00'
units:
- name: u
  components:
  - name: c0
    lifetime: {law: weibull, shape: 2.5, scale_hours: 2568.897783107671}
    preventive_cost: 11.228859879315669
    failure_cost: 105.2107865204884
    amortisation_years: 0.12
    age_years: 0.19710717585710108
    opportunistic_cost: 3.9783902989945528
    indicator:
      coefficient: 0.03
      bands: [0, 30, 60]
      transitions:
      - [0.4277963578297323, 0.07005789794123288, 0.5021457442290349]
      - [0.1216706240515635, 0.18124127875705048, 0.697088097191386]
      - [0.22964213509802817, 0.1851915875609435, 0.5851662773410284]
      value: 15.159741464582249
  - name: c1
    lifetime: {law: weibull, shape: 2.5, scale_hours: 4904.142984159467}
    preventive_cost: 11.247361133284606
    failure_cost: 103.48739644641202
    amortisation_years: 0.12
    age_years: 0.040163002193781716
    opportunistic_cost: 3.661347224272225
    indicator:
      coefficient: 0.03
      bands: [0, 30]
      transitions:
      - [0.588485822800224, 0.4115141771997759]
      - [0.5657334549604599, 0.4342665450395401]
      value: 48.49627066080663
  control_limit: {outage_cost: 1, plant: p, outage_hours: 1, output_factor: 8}
reservoirs:
- {name: r, max_volume_mm3: 0, level_curve: {volume_mm3: [0, 1], level_m: [20, 20]}, start_volume_mm3: 0}
plants:
- {source: r, name: p, outlet_level_m: 10, tailrace: {discharge_m3s: [0, 20], rise_m: [0, 2]}}
market: {price_per_mwh: 20}
scenarios:
- name: s0
  probability: 1
  inflow_m3s: {r: [9.043202530478938, 16.726349282588394, 8.774783591014064, 11.44228006578813]}
economics: {interest_rate: 0.2}
