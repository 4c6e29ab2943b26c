"""What a handler may reach, in whichever process it runs."""

import math
from contextlib import suppress

from pwagp_service.errors import VanishedError
from pwagp_service.settings import Settings
from pwagp_service.storage.cache import ModelCache
from pwagp_service.storage.loaded import Loaded
from pwagp_service.storage.store import Store, Version


class Workspace:
    """The settings, the store, and this process's own cache of models.

    Attributes:
        predict_seconds: The longest that a prediction may take, where others could wait for it.
    """

    def __init__(
        self, settings: Settings, cache_models: int | None = None, predict_seconds: float = math.inf
    ) -> None:
        self.settings, self.predict_seconds = settings, predict_seconds
        self.store = Store(settings.data_dir)
        self.cache = ModelCache(
            self.store, cache_models or settings.cache_models, settings.cache_bytes
        )

    def load(self, name: str, number: int | None = None) -> tuple[Version, Loaded]:
        """The given version or the current one, even if that changes while it is looked for."""
        while True:
            version = self.store.find(name, number)
            with suppress(VanishedError):
                return version, self.cache.get(version)

    def close(self) -> None:
        self.store.database.close()
