schema_version: 1
name: stored-gms
synthetic: true
horizon: {periods: 8, step_hours: 168, start: '2027-03-01T00:00:00'}
units:
- {name: G1, capacity_mw: 200, marginal_cost_per_mwh: 30}
- {name: G2, capacity_mw: 150, marginal_cost_per_mwh: 45}
- {name: G3, capacity_mw: 100, marginal_cost_per_mwh: 80}
demand: {peak_mw: [260, 230, 200, 180, 190, 220, 250, 280], reserve_margin: 0.15, unserved_cost_per_mwh: 3000}
resources:
- {name: crew, capacity: 15}
tasks:
- {name: A, unit: G1, duration: 3, earliest_start: 1, latest_start: 5, uses: {crew: [10, 10, 5]}}
- {name: B, unit: G2, duration: 2, uses: {crew: 8}}
- {name: C, unit: G3, duration: 1, latest_start: '2027-04-12', derating_mw: 40, cost: 5000}
precedences:
- {before: A, after: B}
exclusions:
- {tasks: [B, C]}
