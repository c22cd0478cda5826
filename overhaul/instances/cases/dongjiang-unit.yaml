# A run-of-river unit is inspected every 30 days for four years. What should be renewed, and when?
#
#   overhaul solve dongjiang-unit -f control-limit
schema_version: 1
name: dongjiang-unit
description: The turbine, generator and transformer of Qian and Wu, on a synthetic river
source: >-
  Tables 1 to 5, the headwater level, output factor, outage length and price are from Qian and Wu,
  "Dynamic Control-limit Policy of Condition based Maintenance for the Hydroelectricity Generating
  Unit". The inflow, the design flow and the tailwater curve are made up. Costs are in dollars.
synthetic: true

horizon: {periods: 48, step_hours: 720}
market: {price_per_mwh: 52}

reservoirs:
  - name: river                 # no storage: the level stays at 148 m
    max_volume_mm3: 0
    start_volume_mm3: 0
    level_curve: {volume_mm3: [0, 1], level_m: [148, 148]}
    # Synthetic: a monsoon year from January, then 0.8, 1.2 and 1.0 times that year.
    inflow_m3s: [60, 80, 140, 220, 260, 300, 170, 160, 120, 80, 65, 55,
                 48, 64, 112, 176, 208, 240, 136, 128, 96, 64, 52, 44,
                 72, 96, 168, 264, 312, 360, 204, 192, 144, 96, 78, 66,
                 60, 80, 140, 220, 260, 300, 170, 160, 120, 80, 65, 55]

plants:
  - name: dongjiang             # synthetic
    source: river
    outlet_level_m: 134
    max_flow_m3s: 400
    tailrace: {discharge_m3s: [0, 100, 200, 400], rise_m: [0, 0.9, 1.5, 2.4]}

units:
  - name: unit
    # For today's advice, set each component's age_years and its indicator's value.
    control_limit: {plant: dongjiang, outage_hours: 24, output_factor: 6.0}
    components:
      - name: turbine
        lifetime: {law: weibull, shape: 3, scale_days: 1000}
        failure_cost: 71000
        preventive_cost: 12000
        age_years: 0
        indicator:
          value: 0
          coefficient: 0.061
          bands: [0, 35, 60, 85]
          transitions:
            - [0.72350, 0.25340, 0.02258, 0.00052]
            - [0.03301, 0.85120, 0.11490, 0.00089]
            - [0.01800, 0.19220, 0.78710, 0.00270]
            - [0, 0, 0, 1]
      - name: generator
        lifetime: {law: weibull, shape: 2, scale_days: 1250}
        failure_cost: 50000
        preventive_cost: 10000
        age_years: 0
        indicator:
          value: 0
          coefficient: 0.044
          bands: [0, 35, 60, 85]
          transitions:
            - [0.79850, 0.18180, 0.01921, 0.00049]
            - [0.02815, 0.83270, 0.13840, 0.00075]
            - [0.02110, 0.12250, 0.74320, 0.11320]
            - [0, 0, 0, 1]
      - name: transformer
        lifetime: {law: weibull, shape: 3, scale_days: 800}
        failure_cost: 70000
        preventive_cost: 12000
        age_years: 0
        indicator:
          value: 0
          coefficient: 0.026
          bands: [0, 35, 60, 85]
          transitions:
            - [0.73590, 0.23310, 0.03038, 0.00062]
            - [0.00926, 0.82920, 0.16070, 0.00084]
            - [0.00794, 0.09850, 0.81030, 0.08326]
            - [0, 0, 0, 1]
