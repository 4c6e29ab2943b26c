"""The experiments of Luo et al., repeated with pwagp. Run `python -m benchmarks.paper`."""
