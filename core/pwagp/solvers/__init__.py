"""The algebra that turns a kernel and observations into a posterior."""

from pwagp.solvers.choice import solve
from pwagp.solvers.problem import Problem

__all__ = ["Problem", "solve"]
