"""Experiments and benchmarks, one to a module. `framework` finds, runs and reports them."""
