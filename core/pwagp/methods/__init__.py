"""The registry of methods. A new method is one module and one line here."""

from pwagp.methods import auto, pwa
from pwagp.task import Method

REGISTRY: dict[str, Method] = {
    "auto": auto,
    "pwa": pwa,
}
