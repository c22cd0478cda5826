# A starter instance. Edit it, then:
#   overhaul check FILE
#   overhaul solve FILE -f gms -o result.json
# Every section is optional, and periods count from 1. `overhaul schema` gives every field.
schema_version: 1
name: starter
synthetic: true  # these figures are made up; remove this line once they are yours

horizon:
  periods: 8
  step_hours: 168    # a week
  start: 2027-03-01  # optional; with it, a date may stand for a period

units:
  # The marginal cost is needed only for --set objective=cost.
  - {name: G1, capacity_mw: 200, marginal_cost_per_mwh: 30}
  - {name: G2, capacity_mw: 150, marginal_cost_per_mwh: 45}
  - {name: G3, capacity_mw: 100, marginal_cost_per_mwh: 80}

demand:
  # A per-period value is a number, a list, or {file: load.csv, column: peak}.
  peak_mw: [260, 230, 200, 180, 190, 220, 250, 280]
  reserve_margin: 0.15  # available capacity >= 1.15 x peak
  unserved_cost_per_mwh: 3000

resources:
  - {name: crew, capacity: 15}  # add `penalty: PRICE` to make the limit soft

tasks:
  # Durations are in periods. Use is a number, or a list with one for each period of the task.
  - {name: A, unit: G1, duration: 3, earliest_start: 1, latest_start: 5, uses: {crew: [10, 10, 5]}}
  - {name: B, unit: G2, duration: 2, uses: {crew: 8}}  # no window: anywhere it fits
  - {name: C, unit: G3, duration: 1, latest_start: 2027-04-12, derating_mw: 40, cost: 5000}

precedences:
  - {before: A, after: B, min_lag: 0}  # B starts once A has ended

exclusions:
  - {tasks: [B, C], max_simultaneous: 1}

# outage_limits:
#   - {units: [G1, G2], max_units_out: 1}
# fixed_outages:
#   - {unit: G3, first: 8, last: 8}
# forbidden_periods:
#   - {first: 1, last: 1}
