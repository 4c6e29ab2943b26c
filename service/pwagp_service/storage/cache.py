"""The models that are ready to predict, least recently used first out."""

import threading
from collections import OrderedDict
from concurrent.futures import Future
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from pwagp_service.storage.loaded import Loaded
from pwagp_service.storage.store import Store, Version


class ModelCache:
    """Loaded models by checksum, so that no other process's change can make an entry stale."""

    def __init__(self, store: Store, max_models: int, max_bytes: int) -> None:
        self._store, self._max_models, self._max_bytes = store, max_models, max_bytes
        self._entries: OrderedDict[str, tuple[Loaded, int]] = OrderedDict()
        self._loading: dict[str, Future[Loaded]] = {}
        self._lock = threading.RLock()

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def bytes(self) -> int:
        with self._lock:
            return sum(size for _, size in self._entries.values())

    def peek(self, checksum: str) -> Loaded | None:
        """The model if it is ready. This never waits for a load."""
        with self._lock:
            if checksum not in self._entries:
                return None
            self._entries.move_to_end(checksum)
            return self._entries[checksum][0]

    def get(self, version: Version) -> Loaded:
        """The model, loaded once however many threads ask for it."""
        ours: Future[Loaded] = Future()
        with self._lock:
            if loaded := self.peek(version.checksum):
                return loaded
            loading = self._loading.setdefault(version.checksum, ours)
        if loading is ours:
            try:
                ours.set_result(self.put(version.checksum, self._store.load(version, self.peek)))
            except Exception as error:
                ours.set_exception(error)
            finally:
                del self._loading[version.checksum]
        return loading.result()

    def put(self, checksum: str, loaded: Loaded) -> Loaded:
        """Prepare a model and keep it. The newest stays even if it alone is over the bound."""
        loaded.model.prepare()
        size = _array_bytes(loaded.model, set())
        with self._lock:
            self._entries[checksum] = loaded, size
            while len(self) > self._max_models or (len(self) > 1 and self.bytes > self._max_bytes):
                self._entries.popitem(last=False)
        return loaded

    def drop(self, checksum: str) -> None:
        with self._lock:
            self._entries.pop(checksum, None)


def _array_bytes(value: Any, seen: set[int]) -> int:
    """The memory of all arrays that can be reached from `value`."""
    while isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray):
        value = value.base
    if isinstance(value, str | float | int | type | ModuleType | FunctionType) or id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.nbytes
    if not isinstance(value, list | tuple):
        value = list(
            (value if isinstance(value, dict) else getattr(value, "__dict__", {})).values()
        )
    elif value and type(value[0]) is type(value[-1]) is str:  # thousands of ids
        return 0
    return sum(_array_bytes(part, seen) for part in value)
