"""What `suggest` returns."""

from dataclasses import dataclass

from pwagp.types import Floats, Plain


@dataclass(frozen=True, eq=False)
class Best:
    """A setting, with the output's mean over the jitter there and an interval for that mean."""

    point: Floats
    mean: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Suggestion:
    """The (n, d) settings to measure next, and the one to run at if one stopped now."""

    points: Floats
    best: Best
    warnings: tuple[str, ...]

    def to_dict(self) -> Plain:
        """Ready for JSON, with the names of the HTTP reply."""
        best = {**vars(self.best), "point": self.best.point.tolist()}
        return {"points": self.points.tolist(), "best": best, "warnings": list(self.warnings)}
