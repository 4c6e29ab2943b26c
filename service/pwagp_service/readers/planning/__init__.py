"""From a request's fields and a model's memory to the columns to read."""
