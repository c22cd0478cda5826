schema_version: 1
name: stored-sths
description: Two synthetic hydro plants in series over 24 hours, a case to learn from
source: Made up.
synthetic: true
horizon: {periods: 24, step_hours: 1, start: '2027-03-01T00:00:00'}
units:
- name: upper-1
  capacity_mw: 28
  hydro:
    plant: upper
    curves:
    - {head_m: 175, discharge_m3s: [6, 9, 12, 15], efficiency: [0.82, 0.885, 0.91, 0.89]}
    - {head_m: 200, discharge_m3s: [6, 9, 13, 16], efficiency: [0.83, 0.89, 0.92, 0.9]}
    start_cost: 150
    initial_state: {running: false}
- name: upper-2
  capacity_mw: 28
  hydro:
    plant: upper
    curves:
    - {head_m: 175, discharge_m3s: [6, 9, 12, 15], efficiency: [0.82, 0.885, 0.91, 0.89]}
    - {head_m: 200, discharge_m3s: [6, 9, 13, 16], efficiency: [0.83, 0.89, 0.92, 0.9]}
    start_cost: 150
    initial_state: {running: false}
- name: lower-1
  capacity_mw: 14
  hydro:
    plant: lower
    curves:
    - {head_m: 33, discharge_m3s: [12, 20, 28, 34], efficiency: [0.8, 0.87, 0.89, 0.87]}
    - {head_m: 43, discharge_m3s: [13, 22, 31, 38], efficiency: [0.82, 0.89, 0.92, 0.9]}
    min_up_hours: 2
    start_cost: 80
    initial_state: {running: false}
reservoirs:
- name: lake
  max_volume_mm3: 40
  level_curve: {volume_mm3: [0, 15, 40], level_m: [480, 492, 500]}
  start_volume_mm3: 28
  inflow_m3s: 8
  spillway: {to: pond, travel_hours: 2}
  water_value_per_mm3: 25300
- name: pond
  max_volume_mm3: 1.2
  level_curve: {volume_mm3: [0, 0.5, 1.2], level_m: [290, 295, 299]}
  start_volume_mm3: 0.7
  inflow_m3s: 3
  water_value_per_mm3: 4200
plants:
- to: pond
  travel_hours: 2
  source: lake
  name: upper
  outlet_level_m: 300
  penstock_loss_s2_m5: [0.006]
- {source: pond, name: lower, outlet_level_m: 256, penstock_loss_s2_m5: [0.0008]}
gates:
- {source: pond, min_flow_m3s: 1, max_flow_m3s: 20, name: river, kind: bypass}
market: {price_per_mwh: [31, 29, 28, 28, 30, 35, 46, 58, 62, 55, 47, 42, 39, 37, 38, 42, 50, 60, 64, 56, 47, 41, 36, 32]}
