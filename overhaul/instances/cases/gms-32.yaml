schema_version: 1
name: gms-32
description: The classic 32-unit maintenance system over 52 weeks, reconstructed
source: >-
  After Schlünz and van Vuuren. Reconstructed by a model from the literature, with no copy
  of the papers at hand, so the figures may differ from the published ones.
horizon: {periods: 52, step_hours: 168}
units:
  - {name: G1, capacity_mw: 20}
  - {name: G2, capacity_mw: 20}
  - {name: G3, capacity_mw: 76}
  - {name: G4, capacity_mw: 76}
  - {name: G5, capacity_mw: 20}
  - {name: G6, capacity_mw: 20}
  - {name: G7, capacity_mw: 76}
  - {name: G8, capacity_mw: 76}
  - {name: G9, capacity_mw: 100}
  - {name: G10, capacity_mw: 100}
  - {name: G11, capacity_mw: 100}
  - {name: G12, capacity_mw: 197}
  - {name: G13, capacity_mw: 197}
  - {name: G14, capacity_mw: 197}
  - {name: G15, capacity_mw: 12}
  - {name: G16, capacity_mw: 12}
  - {name: G17, capacity_mw: 12}
  - {name: G18, capacity_mw: 12}
  - {name: G19, capacity_mw: 12}
  - {name: G20, capacity_mw: 155}
  - {name: G21, capacity_mw: 155}
  - {name: G22, capacity_mw: 400}
  - {name: G23, capacity_mw: 400}
  - {name: G24, capacity_mw: 50}
  - {name: G25, capacity_mw: 50}
  - {name: G26, capacity_mw: 50}
  - {name: G27, capacity_mw: 50}
  - {name: G28, capacity_mw: 50}
  - {name: G29, capacity_mw: 50}
  - {name: G30, capacity_mw: 155}
  - {name: G31, capacity_mw: 155}
  - {name: G32, capacity_mw: 350}
demand:
  peak_mw: [
    2457, 2565, 2502, 2377, 2508, 2397, 2371, 2297, 2109, 2100, 2038, 2072, 2006,
    2138, 2055, 2280, 2149, 2385, 2480, 2508, 2440, 2311, 2565, 2528, 2554, 2454,
    2152, 2326, 2283, 2508, 2058, 2212, 2280, 2078, 2069, 2009, 2223, 1981, 2063,
    2063, 2118, 2120, 2280, 2511, 2522, 2591, 2679, 2537, 2685, 2765, 2850, 2713,
    ]
  reserve_margin: 0.15
resources:
  - {name: crew, capacity: 25}
tasks:
  - {name: M1, unit: G1, duration: 2, earliest_start: 1, latest_start: 25, uses: {crew: [7, 7]}}
  - {name: M2, unit: G2, duration: 2, earliest_start: 1, latest_start: 25, uses: {crew: [7, 7]}}
  - {name: M3, unit: G3, duration: 3, earliest_start: 1, latest_start: 24, uses: {crew: [12, 10, 10]}}
  - {name: M4, unit: G4, duration: 3, earliest_start: 27, latest_start: 50, uses: {crew: [12, 10, 10]}}
  - {name: M5, unit: G5, duration: 2, earliest_start: 1, latest_start: 25, uses: {crew: [7, 7]}}
  - {name: M6, unit: G6, duration: 2, earliest_start: 27, latest_start: 51, uses: {crew: [7, 7]}}
  - {name: M7, unit: G7, duration: 3, earliest_start: 1, latest_start: 24, uses: {crew: [12, 10, 10]}}
  - {name: M8, unit: G8, duration: 3, earliest_start: 27, latest_start: 50, uses: {crew: [12, 10, 10]}}
  - {name: M9, unit: G9, duration: 3, earliest_start: 1, latest_start: 50, uses: {crew: [10, 10, 15]}}
  - {name: M10, unit: G10, duration: 3, earliest_start: 1, latest_start: 50, uses: {crew: [10, 10, 15]}}
  - {name: M11, unit: G11, duration: 3, earliest_start: 1, latest_start: 50, uses: {crew: [15, 10, 10]}}
  - {name: M12, unit: G12, duration: 4, earliest_start: 1, latest_start: 23, uses: {crew: [8, 10, 10, 8]}}
  - {name: M13, unit: G13, duration: 4, earliest_start: 1, latest_start: 23, uses: {crew: [8, 10, 10, 8]}}
  - {name: M14, unit: G14, duration: 4, earliest_start: 27, latest_start: 49, uses: {crew: [8, 10, 10, 8]}}
  - {name: M15, unit: G15, duration: 2, earliest_start: 1, latest_start: 51, uses: {crew: [4, 4]}}
  - {name: M16, unit: G16, duration: 2, earliest_start: 1, latest_start: 51, uses: {crew: [4, 4]}}
  - {name: M17, unit: G17, duration: 2, earliest_start: 1, latest_start: 51, uses: {crew: [4, 4]}}
  - {name: M18, unit: G18, duration: 2, earliest_start: 1, latest_start: 51, uses: {crew: [4, 4]}}
  - {name: M19, unit: G19, duration: 2, earliest_start: 1, latest_start: 51, uses: {crew: [4, 4]}}
  - {name: M20, unit: G20, duration: 4, earliest_start: 1, latest_start: 23, uses: {crew: [5, 15, 10, 10]}}
  - {name: M21, unit: G21, duration: 4, earliest_start: 27, latest_start: 49, uses: {crew: [5, 15, 10, 10]}}
  - {name: M22, unit: G22, duration: 6, earliest_start: 1, latest_start: 21, uses: {crew: [15, 10, 10, 10, 10, 5]}}
  - {name: M23, unit: G23, duration: 6, earliest_start: 27, latest_start: 47, uses: {crew: [15, 10, 10, 10, 10, 5]}}
  - {name: M24, unit: G24, duration: 2, earliest_start: 1, latest_start: 51, uses: {crew: [6, 6]}}
  - {name: M25, unit: G25, duration: 2, earliest_start: 1, latest_start: 51, uses: {crew: [6, 6]}}
  - {name: M26, unit: G26, duration: 2, earliest_start: 1, latest_start: 51, uses: {crew: [6, 6]}}
  - {name: M27, unit: G27, duration: 2, earliest_start: 1, latest_start: 51, uses: {crew: [6, 6]}}
  - {name: M28, unit: G28, duration: 2, earliest_start: 1, latest_start: 51, uses: {crew: [6, 6]}}
  - {name: M29, unit: G29, duration: 2, earliest_start: 1, latest_start: 51, uses: {crew: [6, 6]}}
  - {name: M30, unit: G30, duration: 4, earliest_start: 1, latest_start: 23, uses: {crew: [12, 12, 8, 8]}}
  - {name: M31, unit: G31, duration: 4, earliest_start: 1, latest_start: 49, uses: {crew: [12, 12, 8, 8]}}
  - {name: M32, unit: G32, duration: 5, earliest_start: 1, latest_start: 48, uses: {crew: [5, 10, 15, 15, 5]}}
exclusions:
  - {tasks: [M1, M2, M3, M4], max_simultaneous: 2}
  - {tasks: [M5, M6, M7, M8], max_simultaneous: 2}
  - {tasks: [M9, M10, M11], max_simultaneous: 1}
  - {tasks: [M12, M13, M14], max_simultaneous: 1}
  - {tasks: [M15, M16, M17, M18, M19, M20], max_simultaneous: 3}
  - {tasks: [M24, M25, M26, M27, M28, M29], max_simultaneous: 3}
  - {tasks: [M30, M31, M32], max_simultaneous: 1}
