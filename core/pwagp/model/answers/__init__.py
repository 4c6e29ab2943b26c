"""The fields of a `Prediction`, each taken from a view of the posterior."""
