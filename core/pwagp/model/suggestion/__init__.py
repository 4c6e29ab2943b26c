"""Which setting to measure next, and which to run at, when the inputs jitter."""
