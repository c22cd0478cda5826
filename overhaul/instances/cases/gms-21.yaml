schema_version: 1
name: gms-21
description: The classic 21-unit maintenance system over 52 weeks, reconstructed
source: >-
  After Yamayee; Dahal and McDonald. Reconstructed by a model from the literature, with no copy
  of the papers at hand, so the figures may differ from the published ones.
horizon: {periods: 52, step_hours: 168}
units:
  - {name: G1, capacity_mw: 555}
  - {name: G2, capacity_mw: 555}
  - {name: G3, capacity_mw: 180}
  - {name: G4, capacity_mw: 180}
  - {name: G5, capacity_mw: 640}
  - {name: G6, capacity_mw: 640}
  - {name: G7, capacity_mw: 640}
  - {name: G8, capacity_mw: 555}
  - {name: G9, capacity_mw: 276}
  - {name: G10, capacity_mw: 140}
  - {name: G11, capacity_mw: 90}
  - {name: G12, capacity_mw: 76}
  - {name: G13, capacity_mw: 76}
  - {name: G14, capacity_mw: 94}
  - {name: G15, capacity_mw: 39}
  - {name: G16, capacity_mw: 188}
  - {name: G17, capacity_mw: 58}
  - {name: G18, capacity_mw: 48}
  - {name: G19, capacity_mw: 137}
  - {name: G20, capacity_mw: 469}
  - {name: G21, capacity_mw: 52}
demand:
  peak_mw: 4739
  reserve_margin: 0
resources:
  - {name: crew, capacity: 20}
tasks:
  - {name: M1, unit: G1, duration: 7, earliest_start: 1, latest_start: 20, uses: {crew: [10, 10, 5, 5, 5, 5, 3]}}
  - {name: M2, unit: G2, duration: 5, earliest_start: 27, latest_start: 48, uses: {crew: [10, 10, 10, 5, 5]}}
  - {name: M3, unit: G3, duration: 2, earliest_start: 1, latest_start: 25, uses: {crew: [15, 15]}}
  - {name: M4, unit: G4, duration: 1, earliest_start: 1, latest_start: 26, uses: {crew: [20]}}
  - {name: M5, unit: G5, duration: 5, earliest_start: 27, latest_start: 48, uses: {crew: [10, 10, 10, 10, 10]}}
  - {name: M6, unit: G6, duration: 3, earliest_start: 1, latest_start: 24, uses: {crew: [15, 15, 15]}}
  - {name: M7, unit: G7, duration: 3, earliest_start: 1, latest_start: 24, uses: {crew: [15, 15, 15]}}
  - {name: M8, unit: G8, duration: 6, earliest_start: 27, latest_start: 47, uses: {crew: [10, 10, 10, 5, 5, 5]}}
  - {name: M9, unit: G9, duration: 10, earliest_start: 1, latest_start: 17, uses: {crew: [3, 2, 2, 2, 2, 2, 2, 2, 2, 3]}}
  - {name: M10, unit: G10, duration: 4, earliest_start: 1, latest_start: 23, uses: {crew: [10, 10, 5, 5]}}
  - {name: M11, unit: G11, duration: 1, earliest_start: 1, latest_start: 26, uses: {crew: [20]}}
  - {name: M12, unit: G12, duration: 3, earliest_start: 27, latest_start: 50, uses: {crew: [10, 15, 15]}}
  - {name: M13, unit: G13, duration: 2, earliest_start: 1, latest_start: 25, uses: {crew: [15, 15]}}
  - {name: M14, unit: G14, duration: 4, earliest_start: 1, latest_start: 23, uses: {crew: [10, 10, 10, 10]}}
  - {name: M15, unit: G15, duration: 2, earliest_start: 1, latest_start: 25, uses: {crew: [15, 15]}}
  - {name: M16, unit: G16, duration: 2, earliest_start: 1, latest_start: 25, uses: {crew: [15, 15]}}
  - {name: M17, unit: G17, duration: 1, earliest_start: 27, latest_start: 52, uses: {crew: [20]}}
  - {name: M18, unit: G18, duration: 2, earliest_start: 27, latest_start: 51, uses: {crew: [15, 15]}}
  - {name: M19, unit: G19, duration: 1, earliest_start: 27, latest_start: 52, uses: {crew: [15]}}
  - {name: M20, unit: G20, duration: 4, earliest_start: 27, latest_start: 49, uses: {crew: [10, 10, 10, 10]}}
  - {name: M21, unit: G21, duration: 3, earliest_start: 1, latest_start: 24, uses: {crew: [10, 10, 10]}}
