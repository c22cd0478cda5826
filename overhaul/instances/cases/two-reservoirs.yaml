# A lake feeds a high-head plant, whose water reaches a small pond two hours later. The pond feeds
# a low-head plant. When should each unit run, and how hard?
#
#   overhaul solve two-reservoirs -f sths
schema_version: 1
name: two-reservoirs
description: Two synthetic hydro plants in series over 24 hours, a case to learn from
source: Made up.
synthetic: true

horizon: {periods: 24, step_hours: 1}

market:
  price_per_mwh: [31, 29, 28, 28, 30, 35, 46, 58, 62, 55, 47, 42,
                  39, 37, 38, 42, 50, 60, 64, 56, 47, 41, 36, 32]

# A water value is what 1 Mm3 left at the end will earn later, in every plant below. Here 1 Mm3
# makes about 480 MWh in the upper plant and 95 MWh in the lower, and each is valued at 44 a MWh.
reservoirs:
  - name: lake
    max_volume_mm3: 40
    start_volume_mm3: 28
    level_curve: {volume_mm3: [0, 15, 40], level_m: [480, 492, 500]}
    inflow_m3s: 8
    spillway: {to: pond, travel_hours: 2}
    water_value_per_mm3: 25300
  - name: pond                  # small, so that its level and the head below move within the day
    max_volume_mm3: 1.2
    start_volume_mm3: 0.7
    level_curve: {volume_mm3: [0, 0.5, 1.2], level_m: [290, 295, 299]}
    inflow_m3s: 3
    water_value_per_mm3: 4200

plants:
  - name: upper
    source: lake
    to: pond
    travel_hours: 2
    outlet_level_m: 300
    penstock_loss_s2_m5: [0.006]  # one penstock for both units: 30 m3/s loses 5.4 m
  - name: lower                   # no `to`: its water goes to the sea
    source: pond
    outlet_level_m: 256
    penstock_loss_s2_m5: [0.0008]

gates:
  # The river bed below the pond must never run dry.
  - {name: river, kind: bypass, source: pond, min_flow_m3s: 1, max_flow_m3s: 20}

units:
  - name: upper-1
    capacity_mw: 28
    hydro: &upper
      plant: upper
      start_cost: 150
      initial_state: {running: false}
      curves:                   # a running unit stays between a curve's first and last discharge
        - {head_m: 175, discharge_m3s: [6, 9, 12, 15], efficiency: [0.82, 0.885, 0.91, 0.89]}
        - {head_m: 200, discharge_m3s: [6, 9, 13, 16], efficiency: [0.83, 0.89, 0.92, 0.90]}
  - name: upper-2
    capacity_mw: 28
    hydro: *upper
  - name: lower-1
    capacity_mw: 14
    hydro:
      plant: lower
      start_cost: 80
      min_up_hours: 2
      initial_state: {running: false}
      curves:
        - {head_m: 33, discharge_m3s: [12, 20, 28, 34], efficiency: [0.80, 0.87, 0.89, 0.87]}
        - {head_m: 43, discharge_m3s: [13, 22, 31, 38], efficiency: [0.82, 0.89, 0.92, 0.90]}
