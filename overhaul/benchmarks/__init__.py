"""The benchmark harness: suites, the runner and its tables."""
