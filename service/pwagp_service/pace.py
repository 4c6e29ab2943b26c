"""Whether a prediction is over sooner than it could be handed to a thread and back."""

from dataclasses import dataclass

INSTANT_SECONDS = 0.005


@dataclass
class Pace:
    """What a model's last plain prediction cost.

    Waking a thread, and then the event loop again, adds a third to a one-millisecond prediction,
    and frees nothing, since work that small holds the interpreter's lock nearly throughout.
    """

    seconds: float = float("inf")
    clouds: int = 1
    body_bytes: int = 1

    def is_instant(self, clouds: int, body_bytes: int) -> bool:
        growth = max(1, clouds / self.clouds, body_bytes / self.body_bytes)
        return self.seconds * growth <= INSTANT_SECONDS

    def record(self, seconds: float, clouds: int, body_bytes: int) -> None:
        self.seconds, self.clouds, self.body_bytes = seconds, clouds, body_bytes
