description: The suites of all eight problems.
include: [gms, thermal, sths, coordination, fleet, cbom, control-limit, interval]
