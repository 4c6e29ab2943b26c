"""Moves that decide the kernel's form: smoothness, p, additivity, further components and noise."""

import math
from dataclasses import replace

from pwagp.methods.auto import constants
from pwagp.methods.auto.design import Candidate
from pwagp.methods.auto.explore import Explorer
from pwagp.methods.auto.noise import OUTPUT, READINGS, STATED
from pwagp.methods.auto.structure import Component, Key, Theta, fresh_start, noise_key, start

JOINT = (("gaussian", 2), ("matern52", 2), ("matern32", 2), ("matern12", 2), ("gaussian", 1))
ADDITIVE = ("gaussian", "matern32")


def choose_form(explorer: Explorer, base: Candidate) -> None:
    """Try each form on the features chosen so far, and on all inputs with their weights tied."""
    structure, theta = base.structure, base.theta
    features = structure.features
    everything = explorer.design.embedding.with_every_input(features)
    for radial, p in JOINT:
        rescaled = [_shifted(theta, "weight", shift) for shift in (0.5, 0, -1.5, -3)]
        explorer.attempt(structure.with_main(Component("joint", features, radial, p)), *rescaled)
        starts = [theta | fresh_start(everything, weight, 0.03) for weight in (0.1, 0.5, 3)]
        tied = Component("joint", everything, radial, p, tied=True)
        explorer.attempt(structure.with_main(tied), *starts)
    for radial in ADDITIVE:
        for chosen, tie in ((features, False), (everything, True)):
            if 1 < len(chosen) <= constants.MOST_FEATURES:
                keys = [Key("additive", "weight", t) for t in chosen]
                starts = [theta | dict.fromkeys(keys, log) for log in (-1.0, 1.0, 3.0)]
                additive = Component("additive", chosen, radial, tied=tie)
                explorer.attempt(structure.with_main(additive), *starts)


def add_linear(explorer: Explorer) -> None:
    """Try a linear kernel on all the inputs, for many that each act a little."""
    best, locations = explorer.best, explorer.design.embedding.along_axes("location")
    if len(locations) > 1 and not best.structure.has("linear"):
        linear = Component("linear", tuple(locations.values()), "linear")
        weaker = _shifted(best.theta, "amplitude", -2)
        explorer.attempt(best.structure.with_extra(linear), best.theta, weaker)


def fallback_candidates(explorer: Explorer) -> list[Candidate]:
    """Plain, rough candidates that the walk would pass by, but that suit measured data.

    One is the roughest kernel on the locations. The others are the paper's kernels with their
    weights set free: many weak effects, of which none alone would earn its place.
    """
    base = next((f for f in explorer.ranked() if f.structure.main.role == "joint"), explorer.best)
    locations = tuple(explorer.design.embedding.along_axes("location").values())
    both = (*locations, *explorer.design.embedding.along_axes("spread").values())
    components = [Component("joint", locations, "matern12")] if locations else []
    if len(locations) < len(both) <= 2 * constants.MOST_FEATURES:
        components += [Component("joint", both, "gaussian", p) for p in (2, 1)]
    fits = []
    for component in components:
        idle = {Key("joint", "weight", t): -6.0 for t in component.features}
        starts = [_shifted(idle | base.theta, "weight", shift) for shift in (0, -1.5, -3)]
        structure = replace(base.structure, components=(component,))
        fits.append(explorer.attempt(structure, *starts, fully=True))
    return fits


def add_component(explorer: Explorer, role: str, radial: str) -> Candidate:
    """Try a second kernel, which takes over some of what was thought to be noise."""
    best, noise = explorer.best, explorer.best.theta[noise_key(OUTPUT)]
    if best.structure.has(role):
        return best
    component = replace(best.structure.main, role=role, radial=radial, p=2)
    quieter = {**best.theta, noise_key(OUTPUT): noise - 0.7}
    starts = [
        quieter | start(role, component.features, weight, share * math.exp(noise))
        for weight in (1.6, 33, 400)
        for share in (0.5, 4.5)
    ]
    components = (*best.structure.components, component)
    return explorer.attempt(replace(best.structure, components=components), *starts)


def choose_noise(explorer: Explorer) -> None:
    """Try each shape of noise the other way: fixed at zero, or fitted.

    The output's own noise may be fixed at zero only where the user stated the output errors.
    """
    design = explorer.design
    for shape in (OUTPUT, STATED, READINGS):
        best, stated = explorer.best, design.data.known_variance.all()
        if stated if shape == OUTPUT else design.noise_shapes[shape].any():
            theta = {key: log for key, log in best.theta.items() if key != noise_key(shape)}
            zero = best.structure.fixed_at_zero ^ {shape}
            explorer.attempt(replace(best.structure, fixed_at_zero=zero), theta)


def _shifted(theta: Theta, what: str, shift: float) -> Theta:
    """With the joint kernel's amplitude moved, or all of its weights together."""
    return {key: log + shift * (key[:2] == ("joint", what)) for key, log in theta.items()}
