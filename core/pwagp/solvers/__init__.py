"""The algebra that turns a kernel and observations into a posterior."""
