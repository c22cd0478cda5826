# Rømo (1997), chapter 5: the model is run again when the long-term price changes.
description: The long-term price, by the annuity formula and by exact renewal
instance: francis-refurbishment
formulations: [interval/annuity, interval/renewal]
vary:
  - {path: stations.Fjell.long_term_price_per_mwh, values: {from: 20, to: 80, step: 15}, label: price per MWh}
show: [interval_years.G1/runner, interval_years.G1/stator, "act_at_hydraulic_efficiency[G1/runner]"]
