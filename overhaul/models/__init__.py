"""What is being solved: schema, physics, evaluators and results. No Pyomo, no I/O."""
