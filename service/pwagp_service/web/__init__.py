"""HTTP: the application, its middleware, and thin routes."""
