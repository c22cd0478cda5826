schema_version: 1
name: stored-interval
description: Two high-head Francis units on one penstock, with every kind of wear. Costs in EUR.
source: The model of Rømo (1997), which gives no figures. All of these are made up.
synthetic: true
units:
- name: G1
  capacity_mw: 100
  components:
  - name: runner
    lifetime: {law: weibull, shape: 3, scale_years: 60}
    preventive_cost: 2000000
    failure_cost: 5000000
    age_years: 9
    refurbishment:
      dismounting_hours: 240
      delivery_hours: 6000
      mounting_hours: 360
      efficiency:
        new: 0.95
        worn: 0.91
        decay_per_year: 0.05
        measured: {ages_years: [0, 3, 6, 9], values: [0.948, 0.9405, 0.9345, 0.9297]}
  - name: seals
    preventive_cost: 250000
    age_years: 9
    refurbishment:
      together_with: runner
      leakage_m3s: {expected: {ages_years: [0, 20], values: [0.1, 0.3]}, measured: {ages_years: [9], values: [0.21]}}
  - name: stator
    lifetime: {law: weibull, shape: 3.5, scale_years: 70}
    preventive_cost: 3500000
    failure_cost: 7000000
    age_years: 24
    refurbishment:
      dismounting_hours: 400
      delivery_hours: 5000
      mounting_hours: 1000
      partial_discharge_pc:
        expected: {ages_years: [0, 20, 40], values: [1000, 4000, 12000]}
        measured: {ages_years: [16, 20, 24], values: [4200, 6100, 8300]}
        coefficient_per_pc: 0.0001
        monitoring: PDA
  - name: penstock
    preventive_cost: 900000
    age_years: 20
    refurbishment:
      mounting_hours: 300
      penstock:
        length_m: 900
        diameter_m: 3.4
        singular_loss: 0.4
        shared: true
        roughness_mm: {expected: {ages_years: [0, 40], values: [0.05, 3]}, measured: {ages_years: [10, 20], values: [0.7,
              1.4]}}
  turbine:
    kind: francis
    power_mw: [40, 55, 70, 85, 100]
    efficiency: [0.88, 0.92, 0.942, 0.95, 0.94]
    generator_efficiency: 0.985
- name: G2
  capacity_mw: 100
  components:
  - name: runner
    lifetime: {law: weibull, shape: 3, scale_years: 60}
    preventive_cost: 2000000
    failure_cost: 5000000
    refurbishment:
      dismounting_hours: 240
      delivery_hours: 6000
      mounting_hours: 360
      efficiency: {measured: {ages_years: [0, 2, 5, 8], values: [0.95, 0.946, 0.9412, 0.9368]}}
  - name: bearing
    lifetime: {law: weibull, shape: 2.5, scale_years: 25}
    preventive_cost: 120000
    failure_cost: 400000
    age_years: 6
    refurbishment: {dismounting_hours: 24, delivery_hours: 700, mounting_hours: 48, spare_in_store: true}
  - name: governor
    lifetime: {law: exponential, scale_years: 18}
    preventive_cost: 80000
    failure_cost: 110000
  turbine:
    kind: francis
    power_mw: [40, 55, 70, 85, 100]
    efficiency: [0.88, 0.92, 0.942, 0.95, 0.94]
    generator_efficiency: 0.985
economics: {interest_rate: 0.08, inflation_rate: 0.02, tax_rate: 0.22}
stations:
- name: Fjell
  units: [G1, G2]
  gross_head_m: 400
  max_flow_m3s: 62
  headrace: {length_m: 6000, area_m2: 35, manning_number: 34}
  seasons:
  - {hours: 2880, power_mw: 170, price_per_mwh: 58, alternative_power_mw: 190, gross_head_m: 396}
  - {hours: 1464, power_mw: 195, price_per_mwh: 36, alternative_power_mw: 195, gross_head_m: 392}
  - hours: 2208
    power_mw: 85
    price_per_mwh: 30
    alternative_power_mw: 60
    gross_head_m: 404
    running_units: 1
  - {hours: 2208, power_mw: 140, price_per_mwh: 48, alternative_power_mw: 139, gross_head_m: 402}
  long_term_price_per_mwh: 45
