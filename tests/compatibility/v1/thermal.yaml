schema_version: 1
name: stored-thermal
synthetic: true
horizon: {periods: 5, step_hours: [4.5, 7.5, 6, 6, 6], start: '2027-03-01T00:00:00'}
units:
- name: U0
  capacity_mw: 47
  forced_outage_rate: 0.2
  marginal_cost_per_mwh: 55
  segments:
  - {up_to_mw: 13, heat_rate_mmbtu_per_mwh: 7.7075122220263665, cost_per_mwh: 1}
  - {up_to_mw: 47, heat_rate_mmbtu_per_mwh: 11.565774669475454, cost_per_mwh: 1}
  fuel_price_per_mmbtu: 1.6298644191144314
- name: U1
  capacity_mw: 79
  forced_outage_rate: 0.5
  marginal_cost_per_mwh: 11
  derated_states:
  - {derating_mw: 12, probability: 0.1}
  segments:
  - {up_to_mw: 24, heat_rate_mmbtu_per_mwh: 11.602945774887772, cost_per_mwh: 1}
  - {up_to_mw: 29, heat_rate_mmbtu_per_mwh: 11.174997200610662, cost_per_mwh: 1}
  - {up_to_mw: 79, heat_rate_mmbtu_per_mwh: 8.597983362743557, cost_per_mwh: 1}
  fuel_price_per_mmbtu: 3.7042823728344505
- {name: U2, capacity_mw: 99, forced_outage_rate: 0.5, marginal_cost_per_mwh: 19}
- name: U3
  capacity_mw: 74
  marginal_cost_per_mwh: 31
  segments:
  - {up_to_mw: 26, heat_rate_mmbtu_per_mwh: 8.312686224026132, cost_per_mwh: 1}
  - {up_to_mw: 74, heat_rate_mmbtu_per_mwh: 9.757620794426401, cost_per_mwh: 1}
  fuel_price_per_mmbtu: 3.5127339269877185
demand:
  hourly_mw: [235.4, 191.2, 142.8, 210, 78.5, 137.4, 229.3, 150.8, 126, 86.3, 144.6, 230.2, 31.1, 193.9, 201.6, 215.4, 184.9,
    199.3, 138.5, 147.4, 119.1, 41.6, 212, 149.2, 71.7, 135.5, 131.4, 104.6, 102.3, 142.6]
  unserved_cost_per_mwh: 500
renewables:
- name: wind
  hourly_mw: [60.1, 27.2, 52.7, 79.2, 75.9, 45.3, 52.8, 3.1, 21.8, 71.5, 37.2, 15.5, 49.2, 63.1, 60.5, 33.6, 39.4, 45.6, 69.8,
    46.7, 35.3, 43.9, 2.7, 3.9, 63.1, 88.2, 53.2, 35.3, 15.3, 45.1]
resources:
- {name: crew, capacity: 2}
tasks:
- name: T0
  unit: U0
  duration: 1
  uses: {crew: 1}
  derating_mw: 5
  cost: [258.3, 239.5, 239.1, 244.9, 76.6]
- name: T1
  unit: U3
  duration: 1
  uses: {crew: 1}
  derating_mw: 8
  cost: [135.9, 226.2, 84.4, 80.6, 239.2]
- {name: T2, unit: U2, duration: 1, uses: {crew: 1}, cost: [50.2, 76.6, 285.6, 197, 194.5]}
