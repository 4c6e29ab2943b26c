"""The registry of methods. A new method is one module and one line here."""

from pwagp.methods import auto, deep, response, shapes
from pwagp.methods.base import Method
from pwagp.methods.baselines import aggregated, embeddings, frechet, input_noise, regular, uigp
from pwagp.methods.framed import Scaled
from pwagp.methods.transport import pcpwa, pwa, swgp, wgp

REGISTRY: dict[str, Method] = {
    "auto": auto,
    "pwa": pwa,
    "pcpwa": pcpwa,
    "wgp": Scaled(wgp),
    "swgp": Scaled(swgp),
    "gwgp": Scaled(shapes.gwgp),
    "regular": regular,
    "aggregated": aggregated,
    "uigp": uigp,
    "kme": Scaled(embeddings.MeanEmbeddingGP()),
    "mmd": Scaled(embeddings.DiscrepancyGP()),
    "covariance": Scaled(shapes.covariance),
    "nigp": input_noise.NoisyInputGP,
    "latent": input_noise.LatentInputGP,
    "frechet": Scaled(frechet),
    "deep": deep,
}
"""Those that users can train by name."""

ALL_METHODS: dict[str, Method] = REGISTRY | {"response": response}
"""With the one that `suggest` fits, which needs a goal or limits."""
