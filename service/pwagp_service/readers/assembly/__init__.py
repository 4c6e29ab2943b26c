"""From chunks of cells to usable rows, and from rows to clouds."""
