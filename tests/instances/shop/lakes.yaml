# Synthetic: two lakes, one plant, and a bypass. The same model as lakes.ascii.
time: {starttime: 2027-01-04, endtime: 2027-01-04 06:00:00, timeunit: hour}
model:
  reservoir:
    Upper:
      max_vol: 10
      vol_head: {ref: 0, x: [0, 10], y: [200, 210]}
      start_head: 205
      energy_value_input: 30
      inflow:
        2027-01-04 00:00:00: 4
        2027-01-04 02:30:00: 8
    Lower:
      max_vol: 5
      vol_head: {ref: 0, x: [0, 5], y: [90, 95]}
      start_head: 92
      water_value_input: [{ref: 0, x: [0], y: [1000]}]
  plant:
    Mill: {outlet_line: 100, main_loss: [0.004], penstock_loss: [0.006], time_delay: 2}
  generator:
    Mill_G1:
      penstock: 1
      p_min: 5
      p_max: 25
      startcost: 40
      turb_eff_curves: [{ref: 100, x: [10, 20, 25], y: [85, 90, 88]}]
  gate:
    Sluice: {max_discharge: 7}
  market:
    Spot:
      sale_price:
        2027-01-04 00:00:00: 20
        2027-01-04 03:00:00: 45.5
connections:
  - {from: Upper, to: Mill}
  - {from: Mill_G1, to: Mill}
  - {from: Mill, to: Lower}
  - {from: Upper, to: Sluice, connection_type: connection_bypass}
  - {from: Sluice, to: Lower}
