"""The data directory: a SQLite catalogue, and one immutable file for each version."""
