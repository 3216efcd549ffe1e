"""The paper's experiments and the benchmarks, run by make."""
