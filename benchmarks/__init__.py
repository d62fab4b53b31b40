"""Speed, memory and accuracy on real data. Run one as ``python -m benchmarks.NAME``."""
