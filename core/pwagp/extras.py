"""Imports of optional dependencies."""

import importlib
from types import ModuleType

from pwagp.errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra of ours provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra, which is not installed; "
            f'run pip install ".[{extra}]" in a checkout of pwagp'
        ) from error
