schema_version: 1
name: stored-cbom
synthetic: true
horizon: {periods: 8, step_hours: 1, start: '2027-03-01T00:00:00'}
units:
- name: G
  components:
  - name: a
    lifetime: {law: weibull, shape: 1.5269276473958802, scale_hours: 8.35990225534581}
    age_years: 0
  stop_policy: {alert_level: 0.4, upper_limit: 0.75, penalty_per_hour: 0, duration_hours: 1}
  production_mw: [5, 0, 20, 20, 20, 20, 0, 0]
market:
  price_per_mwh: [0.9490440351056704, 2.0371899814263017, 2.8357881457398104, 2.4791643338422173, 0.3316528022862979, 3.0091318349824174,
    1.9557671750065193, -0.48886420944975884]
