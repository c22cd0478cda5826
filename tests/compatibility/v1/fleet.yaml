schema_version: 1
name: stored-fleet
description: 3 hydro units in 1 plants, over 50 years, in $
source: 'Costs, limits and C2''s alternator: Aoudjit et al. (2012). The rest is made up.'
synthetic: true
horizon: {periods: 2607, step_hours: 168, start: '2030-01-07T00:00:00'}
units:
- name: C1-01
  capacity_mw: 60
  age_years: 52
  components:
  - name: alternator
    lifetime: {law: gompertz-makeham, rate_per_hour: 1.97e-06, growth_per_hour: 4.5e-06}
    preventive_cost: 10000000
    failure_cost: 20000000
    amortisation_years: 50
  - name: turbine
    lifetime: {law: gompertz-makeham, rate_per_hour: 7.22e-07, growth_per_hour: 5.97e-06}
    preventive_cost: 8000000
    failure_cost: 12000000
    amortisation_years: 50
  - name: excitation
    lifetime: {law: gompertz-makeham, rate_per_hour: 1.5e-07, growth_per_hour: 3.5e-06}
    preventive_cost: 200000
    failure_cost: 300000
    amortisation_years: 30
- name: C1-02
  capacity_mw: 60
  age_years: 51.67
  components:
  - name: alternator
    lifetime: {law: gompertz-makeham, rate_per_hour: 1.97e-06, growth_per_hour: 4.5e-06}
    preventive_cost: 10000000
    failure_cost: 20000000
    amortisation_years: 50
  - name: turbine
    lifetime: {law: gompertz-makeham, rate_per_hour: 7.22e-07, growth_per_hour: 5.97e-06}
    preventive_cost: 8000000
    failure_cost: 12000000
    amortisation_years: 50
  - name: excitation
    lifetime: {law: gompertz-makeham, rate_per_hour: 1.5e-07, growth_per_hour: 3.5e-06}
    preventive_cost: 200000
    failure_cost: 300000
    amortisation_years: 30
- name: C1-03
  capacity_mw: 60
  age_years: 51.33
  components:
  - name: alternator
    lifetime: {law: gompertz-makeham, rate_per_hour: 1.97e-06, growth_per_hour: 4.5e-06}
    preventive_cost: 10000000
    failure_cost: 20000000
    amortisation_years: 50
  - name: turbine
    lifetime: {law: gompertz-makeham, rate_per_hour: 7.22e-07, growth_per_hour: 5.97e-06}
    preventive_cost: 8000000
    failure_cost: 12000000
    amortisation_years: 50
  - name: excitation
    lifetime: {law: gompertz-makeham, rate_per_hour: 1.5e-07, growth_per_hour: 3.5e-06}
    preventive_cost: 200000
    failure_cost: 300000
    amortisation_years: 30
resources:
- {name: crews, capacity: 1}
- {name: cranes C1, capacity: 2}
tasks:
- {name: C1-01, unit: C1-01, duration: 38, uses: {crews: 1, cranes C1: 1}}
- {name: C1-02, unit: C1-02, duration: 38, uses: {crews: 1, cranes C1: 1}}
- {name: C1-03, unit: C1-03, duration: 38, uses: {crews: 1, cranes C1: 1}}
yearly_limits: {max_mw_withdrawn: 250, max_disbursement: 8333333}
