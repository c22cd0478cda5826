schema_version: 1
name: gms-small
description: Six synthetic units over 12 weeks, with every kind of maintenance rule
source: Made up, to show the rules.
synthetic: true
horizon: {periods: 12, step_hours: 168, start: 2027-03-01}
units:
  - {name: Coal1, capacity_mw: 300, forced_outage_rate: 0.06, marginal_cost_per_mwh: 32}
  - {name: Coal2, capacity_mw: 250, forced_outage_rate: 0.07, marginal_cost_per_mwh: 35}
  - {name: Gas, capacity_mw: 200, forced_outage_rate: 0.04, marginal_cost_per_mwh: 58}
  - {name: Hydro1, capacity_mw: 120, forced_outage_rate: 0.01, marginal_cost_per_mwh: 4}
  - {name: Hydro2, capacity_mw: 120, forced_outage_rate: 0.01, marginal_cost_per_mwh: 4}
  - {name: Peaker, capacity_mw: 80, forced_outage_rate: 0.08, marginal_cost_per_mwh: 130}
demand:
  peak_mw: [760, 720, 680, 640, 600, 570, 550, 560, 590, 630, 670, 710]
  reserve_margin: 0.1
  unserved_cost_per_mwh: 3000
resources:
  - {name: crew, capacity: [20, 20, 20, 20, 14, 20, 20, 20, 20, 20, 20, 20]}
  - {name: crane, capacity: 1}
tasks:
  - {name: coal1-overhaul, unit: Coal1, duration: 3, earliest_start: 2, latest_start: 9, uses: {crew: [12, 10, 6], crane: [1, 0, 1]}, cost: 90000}
  - {name: coal2-overhaul, unit: Coal2, duration: 3, uses: {crew: [12, 8, 8], crane: [1, 0, 1]}, cost: 75000}
  - {name: gas-inspection, unit: Gas, duration: 1, latest_start: 2027-04-05, uses: {crew: 4}, derating_mw: 80, cost: 5000}
  - {name: gas-repair, unit: Gas, duration: 2, uses: {crew: 8}, cost: 40000}
  - name: hydro1-runner
    unit: Hydro1
    duration: 2
    uses: {crew: 6, crane: [1, 0]}
    cost: [20000, 20000, 20000, 22000, 24000, 28000, 32000, 36000, 36000, 32000, 28000, 24000]
  - {name: hydro2-stator, unit: Hydro2, duration: 2, uses: {crew: 7}, cost: 18000}
precedences:
  - {before: gas-inspection, after: gas-repair, min_lag: 1, max_lag: 6}
exclusions:
  - {name: coal yard, tasks: [coal1-overhaul, coal2-overhaul], max_simultaneous: 1}
outage_limits:
  - {name: river, units: [Hydro1, Hydro2], max_units_out: 1}
  - {name: system, max_mw_out: 450}
fixed_outages:
  - {unit: Peaker, first: 6, last: 7}
forbidden_periods:
  - {first: 11, last: 12, units: [Hydro1, Hydro2]}  # the spring flood
