"""What the benchmarks and checks of the embedded switch share."""
