"""From a request's fields and a model's schema to the columns to read."""
