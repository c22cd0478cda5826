schema_version: 1
name: stored-coordination
description: 8 outages in 4 synthetic hydro plants, over 15 days and 2 scenarios
source: Made up by the coordination-random generator.
synthetic: true
horizon: {periods: 15, step_hours: 24, start: '2029-10-01T00:00:00'}
units:
- name: P1-G1
  capacity_mw: 39.3
  hydro:
    plant: P1
    curves:
    - head_m: 254.4
      discharge_m3s: [5.65, 7.78, 9.9, 11.59, 13.01, 14.14]
      efficiency: [0.8288, 0.8838, 0.9138, 0.9238, 0.9168, 0.9008]
    - head_m: 286.4
      discharge_m3s: [6, 8.25, 10.5, 12.3, 13.8, 15]
      efficiency: [0.84, 0.895, 0.925, 0.935, 0.928, 0.912]
    - head_m: 300
      discharge_m3s: [6.14, 8.44, 10.75, 12.59, 14.12, 15.35]
      efficiency: [0.8353, 0.8903, 0.9203, 0.9303, 0.9233, 0.9073]
    generator_curve: {power_mw: [11.8, 39.3], efficiency: [0.968, 0.984]}
    start_cost: 217
    initial_state: {running: false}
- name: P1-G2
  capacity_mw: 39.3
  hydro:
    plant: P1
    curves:
    - head_m: 254.4
      discharge_m3s: [5.65, 7.78, 9.9, 11.59, 13.01, 14.14]
      efficiency: [0.8258, 0.8808, 0.9108, 0.9208, 0.9138, 0.8978]
    - head_m: 286.4
      discharge_m3s: [6, 8.25, 10.5, 12.3, 13.8, 15]
      efficiency: [0.837, 0.892, 0.922, 0.932, 0.925, 0.909]
    - head_m: 300
      discharge_m3s: [6.14, 8.44, 10.75, 12.59, 14.12, 15.35]
      efficiency: [0.8323, 0.8873, 0.9173, 0.9273, 0.9203, 0.9043]
    generator_curve: {power_mw: [11.8, 39.3], efficiency: [0.968, 0.984]}
    start_cost: 217
    initial_state: {running: false}
- name: P2-G1
  capacity_mw: 14.7
  hydro:
    plant: P2
    curves:
    - head_m: 58.2
      discharge_m3s: [5.05, 6.94, 8.83, 10.34, 11.61, 12.61]
      efficiency: [0.8022, 0.8572, 0.8872, 0.8972, 0.8902, 0.8742]
    - head_m: 93.6
      discharge_m3s: [6.4, 8.8, 11.2, 13.12, 14.72, 16]
      efficiency: [0.84, 0.895, 0.925, 0.935, 0.928, 0.912]
    - head_m: 105
      discharge_m3s: [6.78, 9.32, 11.86, 13.89, 15.59, 16.94]
      efficiency: [0.8279, 0.8829, 0.9129, 0.9229, 0.9159, 0.8999]
    generator_curve: {power_mw: [4.4, 14.7], efficiency: [0.968, 0.984]}
    start_cost: 119
    initial_state: {running: false}
- name: P3-G1
  capacity_mw: 27.2
  hydro:
    plant: P3
    curves:
    - head_m: 182.4
      discharge_m3s: [5.74, 7.89, 10.04, 11.77, 13.2, 14.35]
      efficiency: [0.8315, 0.8865, 0.9165, 0.9265, 0.9195, 0.9035]
    - head_m: 199.3
      discharge_m3s: [6, 8.25, 10.5, 12.3, 13.8, 15]
      efficiency: [0.84, 0.895, 0.925, 0.935, 0.928, 0.912]
    - head_m: 208
      discharge_m3s: [6.13, 8.43, 10.73, 12.56, 14.1, 15.32]
      efficiency: [0.8357, 0.8907, 0.9207, 0.9307, 0.9237, 0.9077]
    generator_curve: {power_mw: [8.2, 27.2], efficiency: [0.968, 0.984]}
    start_cost: 169
    initial_state: {running: false}
- name: P3-G2
  capacity_mw: 27.2
  hydro:
    plant: P3
    curves:
    - head_m: 182.4
      discharge_m3s: [5.74, 7.89, 10.04, 11.77, 13.2, 14.35]
      efficiency: [0.8285, 0.8835, 0.9135, 0.9235, 0.9165, 0.9005]
    - head_m: 199.3
      discharge_m3s: [6, 8.25, 10.5, 12.3, 13.8, 15]
      efficiency: [0.837, 0.892, 0.922, 0.932, 0.925, 0.909]
    - head_m: 208
      discharge_m3s: [6.13, 8.43, 10.73, 12.56, 14.1, 15.32]
      efficiency: [0.8327, 0.8877, 0.9177, 0.9277, 0.9207, 0.9047]
    generator_curve: {power_mw: [8.2, 27.2], efficiency: [0.968, 0.984]}
    start_cost: 169
    initial_state: {running: false}
- name: P3-G3
  capacity_mw: 43.6
  hydro:
    plant: P3
    penstock: 2
    curves:
    - head_m: 182.4
      discharge_m3s: [9.18, 12.63, 16.07, 18.82, 21.12, 22.96]
      efficiency: [0.8255, 0.8805, 0.9105, 0.9205, 0.9135, 0.8975]
    - head_m: 199.3
      discharge_m3s: [9.6, 13.2, 16.8, 19.68, 22.08, 24]
      efficiency: [0.834, 0.889, 0.919, 0.929, 0.922, 0.906]
    - head_m: 208
      discharge_m3s: [9.81, 13.48, 17.16, 20.1, 22.55, 24.52]
      efficiency: [0.8297, 0.8847, 0.9147, 0.9247, 0.9177, 0.9017]
    generator_curve: {power_mw: [13.1, 43.6], efficiency: [0.968, 0.984]}
    start_cost: 234
    initial_state: {running: false}
- name: P4-G1
  capacity_mw: 14.8
  hydro:
    plant: P4
    curves:
    - head_m: 123.5
      discharge_m3s: [3.55, 4.88, 6.21, 7.27, 8.16, 8.87]
      efficiency: [0.8186, 0.8736, 0.9036, 0.9136, 0.9066, 0.8906]
    - {head_m: 157.1, discharge_m3s: [4, 5.5, 7, 8.2, 9.2, 10], efficiency: [0.84, 0.895, 0.925, 0.935, 0.928, 0.912]}
    - head_m: 170
      discharge_m3s: [4.16, 5.72, 7.28, 8.53, 9.57, 10.4]
      efficiency: [0.8318, 0.8868, 0.9168, 0.9268, 0.9198, 0.9038]
    generator_curve: {power_mw: [4.4, 14.8], efficiency: [0.968, 0.984]}
    start_cost: 119
    initial_state: {running: false}
- name: P4-G2
  capacity_mw: 25.2
  hydro:
    plant: P4
    curves:
    - head_m: 123.5
      discharge_m3s: [6.03, 8.29, 10.55, 12.36, 13.87, 15.07]
      efficiency: [0.8156, 0.8706, 0.9006, 0.9106, 0.9036, 0.8876]
    - head_m: 157.1
      discharge_m3s: [6.8, 9.35, 11.9, 13.94, 15.64, 17]
      efficiency: [0.837, 0.892, 0.922, 0.932, 0.925, 0.909]
    - head_m: 170
      discharge_m3s: [7.07, 9.73, 12.38, 14.5, 16.27, 17.68]
      efficiency: [0.8288, 0.8838, 0.9138, 0.9238, 0.9168, 0.9008]
    generator_curve: {power_mw: [7.6, 25.2], efficiency: [0.968, 0.984]}
    start_cost: 161
    initial_state: {running: false}
resources:
- {name: crew, capacity: 10}
tasks:
- name: P1-G1-inspection
  unit: P1-G1
  duration: 4
  uses: {crew: [4, 3, 3, 3]}
  cost: [10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000]
- name: P1-G2-inspection
  unit: P1-G2
  duration: 4
  uses: {crew: [4, 3, 3, 3]}
  cost: [10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000]
- name: P2-G1-inspection
  unit: P2-G1
  duration: 4
  uses: {crew: [4, 3, 3, 3]}
  cost: [10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000]
- name: P3-G1-inspection
  unit: P3-G1
  duration: 4
  uses: {crew: [4, 3, 3, 3]}
  cost: [10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000]
- name: P3-G2-inspection
  unit: P3-G2
  duration: 3
  uses: {crew: [4, 3, 3]}
  cost: [7500, 7500, 7500, 7500, 7500, 9750, 9750, 7500, 7500, 7500, 7500, 7500, 9750, 9750, 7500]
- name: P3-G3-inspection
  unit: P3-G3
  duration: 4
  uses: {crew: [4, 3, 3, 3]}
  cost: [10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000]
- name: P4-G1-inspection
  unit: P4-G1
  duration: 3
  uses: {crew: [4, 3, 3]}
  cost: [7500, 7500, 7500, 7500, 7500, 9750, 9750, 7500, 7500, 7500, 7500, 7500, 9750, 9750, 7500]
- name: P4-G2-inspection
  unit: P4-G2
  duration: 4
  uses: {crew: [4, 3, 3, 3]}
  cost: [10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000, 10000, 10000, 10000, 10000, 13000, 13000, 10000]
reservoirs:
- name: R1
  max_volume_mm3: 110
  level_curve: {volume_mm3: [0, 11, 33, 66, 110], level_m: [1040, 1044.39, 1049.47, 1055.39, 1062]}
  start_volume_mm3: 77
  inflow_m3s: [4.92, 5.14, 5.04, 4.87, 4.93, 4.93, 4.96, 5.02, 5.17, 5.3, 5.19, 5.19, 5.13, 5.16, 5.2]
  spillway: {to: R2, travel_hours: 3}
  water_value_per_mm3: 66586
- name: R2
  max_volume_mm3: 240
  level_curve: {volume_mm3: [0, 24, 72, 144, 240], level_m: [905, 911.98, 920.07, 929.48, 940]}
  start_volume_mm3: 168
  inflow_m3s: [8.57, 8.87, 8.72, 8.35, 8.34, 8.38, 8.57, 8.89, 9.2, 9.25, 9.05, 8.9, 8.48, 8.4, 8.62]
  spillway: {to: R4}
  water_value_per_mm3: 66586
- name: R3
  max_volume_mm3: 85
  level_curve: {volume_mm3: [0, 8.5, 25.5, 51, 85], level_m: [700, 708.98, 719.37, 731.47, 745]}
  start_volume_mm3: 59.5
  inflow_m3s: [6.37, 6.49, 6.28, 5.94, 5.79, 5.81, 5.98, 6.25, 6.53, 6.67, 6.63, 6.55, 6.28, 6.21, 6.35]
  spillway: {to: R4}
  water_value_per_mm3: 48330
- name: R4
  max_volume_mm3: 14
  level_curve: {volume_mm3: [0, 1.4, 4.2, 8.4, 14], level_m: [622, 625.19, 628.89, 633.19, 638]}
  start_volume_mm3: 9.8
  inflow_m3s: [4.12, 4.26, 4.2, 4.02, 3.98, 4, 4.08, 4.24, 4.42, 4.43, 4.35, 4.36, 4.25, 4.24, 4.37]
  spillway: {to: R7, travel_hours: 2}
  water_value_per_mm3: 39464
- name: R5
  max_volume_mm3: 70
  level_curve: {volume_mm3: [0, 7, 21, 42, 70], level_m: [820, 823.59, 827.75, 832.59, 838]}
  start_volume_mm3: 49
  inflow_m3s: [4.14, 4.25, 4.18, 4, 3.94, 3.93, 4.07, 4.26, 4.42, 4.49, 4.37, 4.25, 4.1, 4.11, 4.19]
  spillway: {to: R6, travel_hours: 1.5}
  water_value_per_mm3: 35466
- name: R6
  max_volume_mm3: 140
  level_curve: {volume_mm3: [0, 14, 42, 84, 140], level_m: [560, 567.98, 577.22, 587.97, 600]}
  start_volume_mm3: 98
  inflow_m3s: [7.2, 7.42, 7.25, 6.91, 6.79, 6.91, 7.13, 7.28, 7.52, 7.59, 7.35, 7.18, 6.98, 6.99, 7.21]
  spillway: {to: R7, travel_hours: 1}
  water_value_per_mm3: 35466
- name: R7
  max_volume_mm3: 48
  level_curve: {volume_mm3: [0, 4.8, 14.4, 28.8, 48], level_m: [405, 409.59, 414.9, 421.09, 428]}
  start_volume_mm3: 33.6
  inflow_m3s: [6.08, 6.21, 6.03, 5.76, 5.81, 5.9, 5.98, 6.15, 6.4, 6.53, 6.38, 6.23, 5.95, 5.96, 6.14]
  water_value_per_mm3: 20587
plants:
- to: R4
  source: R2
  name: P1
  outlet_level_m: 640
  main_loss_s2_m5: 0.006495
  penstock_loss_s2_m5: [0.006495]
- to: R4
  source: R3
  name: P2
  outlet_level_m: 640
  main_loss_s2_m5: 0.00557
  penstock_loss_s2_m5: [0.00557]
- to: R7
  travel_hours: 2
  source: R4
  name: P3
  outlet_level_m: 430
  main_loss_s2_m5: 0.001753
  penstock_loss_s2_m5: [0.005679, 0.008874]
- to: R7
  travel_hours: 1
  source: R6
  name: P4
  outlet_level_m: 430
  main_loss_s2_m5: 0.005527
  penstock_loss_s2_m5: [0.005527]
gates:
- {to: R2, travel_hours: 3, source: R1, max_flow_m3s: 20, name: R1-gate}
- {to: R6, travel_hours: 1.5, source: R5, max_flow_m3s: 16, name: R5-gate}
- to: R7
  travel_hours: 2
  source: R4
  min_flow_m3s: 0.6
  max_flow_m3s: 30
  name: R4-river
  kind: bypass
market:
  price_per_mwh: [43.57, 42.72, 43.42, 43.76, 44.57, 37.02, 36.1, 42.69, 42.44, 42.95, 43.83, 45.03, 38.53, 38.89, 46.53]
blocks:
- {name: peak, share: 0.25, price_factor: 1.25}
- {name: shoulder, share: 0.4, price_factor: 1.02}
- {name: night, share: 0.35, price_factor: 0.8}
scenario_generator: {count: 2}
