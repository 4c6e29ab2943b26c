"""Durable jobs, and the processes that keep heavy work away from predictions."""
