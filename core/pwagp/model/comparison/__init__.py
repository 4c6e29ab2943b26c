"""Cross-validation of several methods on the same data."""
