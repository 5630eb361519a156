"""Timings of fem-ecology, alone and beside its peers. See docs/benchmarks.md."""
