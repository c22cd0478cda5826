"""Measures the benchmarks and writes docs/benchmarks.md: python -m scripts.benchmarks --help."""
