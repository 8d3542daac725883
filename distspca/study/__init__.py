"""Comparisons, sweeps, the papers' experiments and the benchmarks."""
