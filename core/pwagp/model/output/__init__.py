"""One output of a model: its regressions, point masses, calibrator and drift monitor."""
