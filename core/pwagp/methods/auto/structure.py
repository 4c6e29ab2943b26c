"""Candidate kernels, and the priors on them and on their hyperparameters."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from pwagp.distances.columns import Columns
from pwagp.methods.auto import constants
from pwagp.methods.auto.features import Embedding, Feature
from pwagp.methods.auto.noise import LEVELS, OUTPUT, READINGS, STATED
from pwagp.types import Floats

_BOUNDS = {"weight": (1e-8, 1e7), "amplitude": (1e-8, 1e6)}


class Key(NamedTuple):
    """Names a log hyperparameter, so that one candidate can start from another's values."""

    role: str
    what: str
    number: int = -1
    """Of the feature, or of the shape of noise."""


Theta: TypeAlias = Mapping[Key, float]
"""Log hyperparameters by name."""


def noise_key(shape: int) -> Key:
    return Key("noise", "amplitude", shape)


def noise_keys(shapes: int, levels: Sequence[int]) -> list[Key]:
    return [noise_key(shape) for shape in (*range(shapes), *(LEVELS + t for t in levels))]


def start(role: str, features: Sequence[int], weight: float, amplitude: float) -> dict[Key, float]:
    """Log hyperparameters for one kernel, whose features share `weight`."""
    weights = {Key(role, "weight", t): math.log(weight / len(features)) for t in features}
    return weights | {Key(role, "amplitude"): math.log(amplitude)}


def fresh_start(features: Sequence[int], weight: float, noise_variance: float) -> dict[Key, float]:
    """For a joint kernel of unit amplitude."""
    return start("joint", features, weight, 1) | {noise_key(OUTPUT): math.log(noise_variance)}


@dataclass(frozen=True)
class Component:
    """One kernel on some features.

    Attributes:
        role: "joint" sees all features at once; "additive" is a sum of kernels on one feature each;
            "detail" is a second joint kernel of shorter range; "group" acts within each group;
            "linear" and "average" are linear in the locations and in a mean embedding;
            "cycle 0", "trend", "drift", "bias 7" and so on belong to the moves that add them.
        tied: Whether the prior pulls the hyperparameters of all the inputs' positions together.
    """

    role: str
    features: tuple[int, ...]
    radial: str = "matern52"
    p: int = 2
    tied: bool = False

    @property
    def kind(self) -> str:
        return self.role.partition(" ")[0]

    def summands(self) -> list[tuple[tuple[int, ...], list[Key]]]:
        """The features of each kernel, and the keys of its weights and then of its amplitude."""
        weights = [Key(self.role, "weight", t) for t in self.features if self.radial != "linear"]
        if self.role == "additive":
            return [((key.number,), [key, key._replace(what="amplitude")]) for key in weights]
        return [(self.features, [*weights, Key(self.role, "amplitude")])]


@dataclass(frozen=True)
class Structure:
    """A sum of kernels, with noise of every shape that is not `fixed_at_zero`.

    Attributes:
        components: The main kernel, and any others that follow its choice of features.
        extras: Kernels with features of their own.
        walk: The clock's feature, if its weights outside cycles are fixed at a random walk's.
    """

    components: tuple[Component, ...]
    fixed_at_zero: frozenset[int] = frozenset()
    extras: tuple[Component, ...] = ()
    walk: int | None = None

    @property
    def main(self) -> Component:
        return self.components[0]

    @property
    def features(self) -> tuple[int, ...]:
        """Those of `components`."""
        return tuple(sorted({t for component in self.components for t in component.features}))

    @property
    def levels(self) -> list[int]:
        """The features of the levels that have a bias, and with it a noise, of their own."""
        return [extra.features[0] for extra in self.extras if extra.kind == "bias"]

    def __iter__(self) -> Iterator[Component]:
        return iter((*self.components, *self.extras))

    def has(self, role: str) -> bool:
        return any(component.role == role for component in self)

    def with_features(self, features: Collection[int]) -> Structure:
        chosen = tuple(sorted(features))
        return replace(self, components=tuple(replace(c, features=chosen) for c in self.components))

    def with_main(self, component: Component) -> Structure:
        return replace(self, components=(component, *self.components[1:]))

    def with_extra(self, component: Component) -> Structure:
        others = (extra for extra in self.extras if extra.role != component.role)
        return replace(self, extras=(*others, component))

    def summands(self, embedding: Embedding) -> Iterator[tuple[Columns, str, list[Key]]]:
        """The distance, radial function and keys of each kernel in the sum."""
        for component in self:
            for features, keys in component.summands():
                blocks = [embedding.columns[t] for t in features]
                distance = Columns(blocks, component.p, component.role == "group")
                yield distance, component.radial, keys

    def keys(self, shapes: int) -> list[Key]:
        kernels = [key for component in self for _, keys in component.summands() for key in keys]
        return kernels + noise_keys(shapes, self.levels)


class Prior:
    """A normal prior on the log hyperparameters, with the bounds of the search."""

    def __init__(self, structure: Structure, keys: list[Key], features: Sequence[Feature]) -> None:
        components = {component.role: component for component in structure}
        self.mean, own = np.empty(len(keys)), np.empty(len(keys))
        self.lower, self.upper = np.log([_BOUNDS[key.what] for key in keys]).T
        self.bounds = self.lower, self.upper
        families: dict[tuple[str, str, str], list[int]] = {}
        for i, (role, what, number) in enumerate(keys):
            if role == "noise":
                of_inputs = number in (READINGS, STATED)
                self.mean[i], own[i] = (
                    constants.INPUT_ERRORS if of_inputs else constants.OUTPUT_NOISE
                )
                if number in structure.fixed_at_zero:
                    wholly = number == OUTPUT or structure.has("average")
                    value = constants.ZERO if wholly else constants.NEARLY_ZERO
                    self.mean[i] = self.lower[i] = self.upper[i] = value
                continue
            component = components[role]
            self.mean[i] = constants.CENTRES[component.kind][what == "amplitude"]
            own[i] = math.hypot(constants.SHARED_STD, constants.OWN_STD)
            if (what == "amplitude") == (role == "additive" or component.radial == "linear"):
                self.mean[i] -= math.log(len(component.features))  # shared out among the features
            if what == "weight" and number == structure.walk and component.kind != "cycle":
                self.mean[i] = self.lower[i] = self.upper[i] = constants.WALK
            elif number >= 0 and component.kind == "bias":
                own[i] = constants.BIAS_STD
            elif number >= 0:
                feature = features[number]
                kind = "position" if feature.is_position else feature.kind
                families.setdefault((role, what, kind), []).append(i)
                is_tied = component.tied and kind == "position"
                own[i] = constants.TIED_STD if is_tied else constants.OWN_STD
        covariance = np.diag(own**2)
        for members in families.values():
            covariance[np.ix_(members, members)] += constants.SHARED_STD**2
        self.precision = np.linalg.inv(covariance)

    def penalty(self, theta: Floats) -> float:
        return float(0.5 * (theta - self.mean) @ self.precision @ (theta - self.mean))

    def occam_factor(self, curvature: Floats) -> tuple[float, float]:
        """From the prior to a posterior of this curvature: the log of the volume lost, and the
        effective number of parameters (MacKay, 1992)."""
        free = np.ix_(*[self.lower < self.upper] * 2)
        root = np.linalg.inv(np.linalg.cholesky(self.precision[free]))
        gains = np.linalg.eigvalsh(root @ np.nan_to_num(curvature[free]) @ root.T).clip(1)
        return float(np.log(gains).sum() / 2), float((1 - 1 / gains).sum())


def structure_prior(structure: Structure, features: Sequence[Feature]) -> float:
    """Minus the log prior of a structure: each choice costs about the log of its alternatives."""
    used = [features[t] for t in structure.features]
    inputs = {feature.axis for feature in features if feature.is_position} - {None}
    placed = {feature.axis for feature in used if feature.is_position} - {None}
    forms = sum(not feature.is_position for feature in used)
    if {feature.axis for feature in used if feature.kind == "spread"} >= inputs:
        forms -= max(0, len(inputs) - 1)  # every input's spread is a single choice
    forms_on_offer = max(1, sum(not feature.is_position for feature in features))
    fitted = sum(features[t].fitted for t in {t for c in structure for t in c.features})
    return (
        math.log(math.comb(len(inputs), len(placed)))
        + forms * math.log(2 * forms_on_offer)
        - math.lgamma(forms + 1)
        + constants.FOR_MIDDLES * any(feature.kind == "middle" for feature in used)
        + constants.FOR_DIRECTIONS * any(f.is_position and f.axis is None for f in used)
        + constants.PER_FITTED_NUMBER * fitted
        + constants.PER_COMPONENT * len(list(structure))
        - constants.FOR_RETURN * (structure.walk is not None)
        + constants.FOR_NOISE * (OUTPUT not in structure.fixed_at_zero)
    )
