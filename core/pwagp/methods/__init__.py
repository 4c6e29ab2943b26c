"""The registry of methods. A new method is one module and one line here."""

from pwagp.methods import (
    aggregated,
    auto,
    covariance,
    frechet,
    gwgp,
    kme,
    latent,
    mmd,
    nigp,
    pcpwa,
    pwa,
    regular,
    swgp,
    uigp,
    wgp,
)
from pwagp.task import Method

REGISTRY: dict[str, Method] = {
    "auto": auto,
    "pwa": pwa,
    "pcpwa": pcpwa,
    "wgp": wgp,
    "swgp": swgp,
    "gwgp": gwgp,
    "regular": regular,
    "aggregated": aggregated,
    "uigp": uigp,
    "kme": kme,
    "mmd": mmd,
    "covariance": covariance,
    "nigp": nigp,
    "latent": latent,
    "frechet": frechet,
}
