"""How names, numbers, dates and units are written, whatever the format."""
