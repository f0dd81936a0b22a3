"""Measurements behind docs/benchmarks. Run one with `python -m benchmarks.<name>`."""
