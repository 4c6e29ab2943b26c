"""A greedy walk over candidate kernels, guided by their evidence."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from pwagp.methods.auto import directions
from pwagp.methods.auto.noise import FEW, READINGS, STATED, WHITE
from pwagp.methods.auto.problem import Fit, Problem
from pwagp.methods.auto.structure import Key, Part, Structure
from pwagp.methods.auto.terms import Term
from pwagp.profiles import PROFILES
from pwagp.types import Floats

_WHITE = Key("noise", "amplitude", WHITE)
_JOINT = (("gaussian", 2), ("matern52", 2), ("matern32", 2), ("matern12", 2), ("gaussian", 1))
_ADDITIVE = (("gaussian", 2), ("matern32", 2))
_MOST_ADDITIVE = 16


class Explorer:
    """Fits candidates to one problem, and remembers the best fit of each."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._fits: dict[Structure, Fit] = {}

    @property
    def _terms(self) -> tuple[Term, ...]:
        return self.problem.embedding.terms

    def ranked(self) -> list[Fit]:
        return sorted(self._fits.values(), key=lambda fit: -round(fit.evidence, 5))

    @property
    def best(self) -> Fit:
        return self.ranked()[0]

    def attempt(
        self, structure: Structure, *starts: Mapping[Key, float], again: bool = False
    ) -> Fit:
        if not any(self._positions(part) > 1 for part in structure.parts):
            parts = tuple(replace(part, tied=False) for part in structure.parts)
            structure = replace(structure, parts=parts)
        known = self._fits.get(structure)
        if known is None or again:
            fit = self.problem.objective(structure).descend(*starts)
            if known is None or fit.evidence > known.evidence + 1e-3:
                self._fits[structure] = fit
        return self._fits[structure]

    def begin(self) -> None:
        """From nothing: all locations at long and short range, and failing that, single terms."""
        axes = [t for t, term in enumerate(self._terms) if term.kind == "location"]
        if axes:
            structure = Structure((Part("joint", tuple(axes)),))
            self.attempt(
                structure, *(self._start(axes, w, v) for w in (0.3, 2) for v in (0.01, 0.3))
            )
            short = [self._start(axes, 6.0**i, v) for i in range(1, 7) for v in (0.01, 0.3)]
            self.attempt(structure, *short, again=True)
        white_noise = (
            -0.5
            * len(self.problem)
            * math.log(2 * math.pi * math.e * max(1e-8, np.mean(self.problem.y**2)))
        )
        if not axes or self.best.evidence < white_noise + 0.4 * len(self.problem):
            self._try_single_terms()
        self.choose_terms()

    def resume(self, fits: Iterable[Fit]) -> None:
        """From fits to a similar problem."""
        for fit in fits:
            self.attempt(fit.structure, fit.logs)

    def refine(self) -> None:
        self.choose_terms()
        self.add_parts()
        self.choose_noise()

    def _try_single_terms(self) -> None:
        scans = []
        for t, term in enumerate(self._terms):
            objective = self.problem.objective(Structure((Part("joint", (t,)),)))
            weights = (1, 20, 400, 8000) if term.kind == "location" else (1,)
            starts = [self._start([t], weight, 0.4) for weight in weights]
            values = [objective.value(objective.theta(start)) for start in starts]
            scans.append((round(min(values), 5), t, starts[int(np.argmin(values))]))
        for _, t, start in sorted(scans)[:2]:
            self.attempt(Structure((Part("joint", (t,)),)), start, again=True)

    def choose_terms(self) -> None:
        """Drop the terms that do nothing, and add those that would help, until neither does."""
        self._prune()
        for _ in range(8):
            before = self.best
            self._grow()
            if self.best is before:
                break
            self._prune()
        best = self.best
        middles = {term.axis: t for t, term in enumerate(self._terms) if term.kind == "middle"}
        swaps = {
            t: middles[self._terms[t].axis]
            for t in best.structure.terms
            if self._terms[t].kind == "location" and self._terms[t].axis in middles
        }
        if swaps:
            self._swapped(best, swaps)

    def _prune(self) -> None:
        while len((best := self.best).structure.terms) > 1:
            terms = best.structure.terms
            losses = self._losses(best)
            order = [terms[i] for i in np.argsort(losses.round(5), kind="stable")]
            # Several at once where they are clearly idle, else the least useful one.
            counts = {min(len(terms) - 1, int((losses < limit).sum())) for limit in (1.5, 6.0)}
            for count in sorted(counts | {int(losses.min() < 15)}, reverse=True):
                if count and self.best is best:
                    self.attempt(best.structure.with_terms(order[count:]), best.logs)
            if self.best is best:
                return

    def _losses(self, fit: Fit) -> Floats:
        """How much log likelihood each term's removal would cost, with nothing else refitted."""
        objective = self.problem.objective(fit.structure)
        theta = objective.theta(fit.logs)
        values = []
        for t in (None, *fit.structure.terms):
            off = [key.what == "weight" and key.index == t for key in objective.keys]
            without = np.where(off, -50, theta)
            values.append(objective.value(without) - objective.prior.penalty(without))
        return np.array(values[1:]) - values[0]

    def _grow(self) -> None:
        best = self.best
        scores = self._scores(best)
        scores[list(best.structure.terms)] = 0
        for t in np.argsort(-scores.round(5), kind="stable")[:2].tolist():
            if scores[t] > 1.5:
                starts = [
                    best.logs | {Key(part.role, "weight", t): log for part in best.structure.parts}
                    for log in (-8.0, -5.5, -3.0, -0.5)
                ]
                self.attempt(best.structure.with_terms([*best.structure.terms, t]), *starts)

    def _scores(self, fit: Fit) -> Floats:
        """For every term, the evidence that the first summand would want it, in standard errors.

        A small weight w on columns f changes K by −w S ∘ (f_i − f_j)² for the profile's steepness
        S. Up to a change of amplitude, that is the kernel 2w f_i f_j S_ij, whose score statistic
        compares (α ∘ f)ᵀ S (α ∘ f) with its expectation.
        """
        problem = self.problem
        kernel = fit.kernel(problem.embedding)
        noise = problem.noise_variance(fit) + problem.known_variance
        inverse = np.linalg.inv(kernel.cross(problem.rows, problem.rows) + np.diag(noise + 1e-10))
        alpha = inverse @ problem.y
        steepness = np.ones_like(inverse)
        if (main := fit.structure.parts[0]).role == "joint":
            exponents = kernel.summands[0].exponents(problem.rows, problem.rows)
            steepness = PROFILES[main.profile](exponents)[1]
        f = problem.rows[:, :-1] - problem.rows[:, :-1].mean(axis=0)

        def applied(matrix: Floats) -> Floats:
            """Σ_j matrix_ij (f_i − f_j)², for each column."""
            return f**2 * matrix.sum(axis=1)[:, None] - 2 * f * (matrix @ f) + matrix @ f**2

        starts = [columns[0] for columns in problem.embedding.columns]
        products = np.add.reduceat(applied(steepness * alpha), starts, axis=1)
        traces = np.add.reduceat(applied(steepness * inverse).sum(axis=0), starts)
        information = 0.5 * np.einsum("ij,ij->j", products, inverse @ products)
        return np.asarray(
            0.5 * (traces - alpha @ products) / np.sqrt(np.abs(information) + 1e-12) * 3
        )

    def choose_form(self) -> None:
        """Try each smoothness and p, with free and tied weights, then additive kernels."""
        base = self.best
        terms = base.structure.terms
        everything = tuple(sorted({*terms, *self._unused_axes(terms)}))
        for profile, p in _JOINT:
            rescaled = [self._shifted(base.logs, shift) for shift in (0.5, 0, -1.5, -3)]
            self.attempt(base.structure.with_main(Part("joint", terms, profile, p)), *rescaled)
        for profile, p in _JOINT:
            part = Part("joint", everything, profile, p, tied=True)
            starts = [base.logs | self._start(list(everything), w, 0.03) for w in (0.1, 0.5, 3)]
            self.attempt(base.structure.with_main(part), *starts)
        for profile, p in _ADDITIVE:
            for chosen, tied in ((terms, False), (everything, True)):
                if 1 < len(chosen) <= _MOST_ADDITIVE:
                    noise = {k: v for k, v in base.logs.items() if k.role == "noise"}
                    starts = [
                        noise | {Key("additive", "weight", t): w for t in chosen}
                        for w in (-1.0, 1.0, 3.0)
                    ]
                    self.attempt(
                        base.structure.with_main(Part("additive", chosen, profile, p, tied)),
                        *starts,
                    )

    def add_parts(self) -> None:
        """Try a part within groups, and a second scale."""
        if self.problem.groups is not None:
            self._add_part("group", "matern12")
        self._add_part("detail", "matern32")

    def choose_noise(self) -> None:
        """Try each source of noise the other way: silent, or not."""
        present = self.problem.noise_shapes.any(axis=1)
        present[WHITE] = self.problem.stated_variance.all()
        for source in (READINGS, STATED, FEW, WHITE):
            if present[source]:
                best = self.best
                logs = {k: v for k, v in best.logs.items() if k != _WHITE._replace(index=source)}
                silent = best.structure.silent ^ {source}
                self.attempt(replace(best.structure, silent=silent), logs)

    def choose_directions(self) -> None:
        """Try principal axes, or one or two fitted directions, in place of the inputs' own."""
        base = self.best
        sketch = self.problem.sketch(base)
        if axes := directions.principal_axes(self.problem, sketch):
            self._try_positions(base, axes)
        for count in (1, 2):
            if terms := directions.steepest(self.problem, sketch, count):
                fit = self._try_positions(base, terms)
                if fit.evidence > self.best.evidence - 25:
                    self._turn(fit)

    def turn_directions(self) -> None:
        """Improve the best candidate's fitted directions, if it has any."""
        self._turn(self.best)

    def _turn(self, fit: Fit) -> None:
        for _ in range(3):
            old = [t for t in fit.structure.terms if self._terms[t].fitted]
            if not old:
                return
            self.problem, new = self.problem.extended(directions.refined(self.problem, fit, old))
            if len(new) < len(old):
                return
            turned = self._swapped(fit, dict(zip(old, new, strict=True)))
            del self._fits[min(fit, turned, key=lambda f: f.evidence).structure]
            if turned.evidence < fit.evidence + 1:
                return
            fit = turned

    def _swapped(self, fit: Fit, swaps: Mapping[int, int]) -> Fit:
        """The same candidate with some terms replaced by others."""
        logs = {
            key if key.role == "noise" else key._replace(index=swaps.get(key.index, key.index)): log
            for key, log in fit.logs.items()
        }
        terms = {swaps.get(t, t) for t in fit.structure.terms}
        return self.attempt(fit.structure.with_terms(list(terms)), logs)

    def _try_positions(self, base: Fit, terms: list[Term]) -> Fit:
        self.problem, numbers = self.problem.extended(terms)
        if not numbers:
            return base
        forms = [t for t in base.structure.terms if not self._terms[t].is_position]
        structure = replace(base.structure, parts=(Part("joint", (*forms, *numbers), "gaussian"),))
        starts = [
            base.logs | {Key("joint", "weight", t): log - 1.5 * i for i, t in enumerate(numbers)}
            for log in (-3.0, -1.0, 1.0, 3.0)
        ]
        return self.attempt(structure, *starts)

    def _add_part(self, role: str, profile: str) -> None:
        best = self.best
        if all(part.role != role for part in best.structure.parts):
            terms = best.structure.terms
            parts = (
                *best.structure.parts,
                Part(role, terms, profile, tied=best.structure.parts[0].tied),
            )
            starts = [
                best.logs
                | {Key(role, "weight", t): w - math.log(len(terms)) for t in terms}
                | {Key(role, "amplitude"): best.logs[_WHITE] + a, _WHITE: best.logs[_WHITE] - 0.7}
                for w in (1.0, 3.5, 6.0)
                for a in (-0.7, 1.5)
            ]
            self.attempt(replace(best.structure, parts=parts), *starts)

    def _unused_axes(self, terms: tuple[int, ...]) -> list[int]:
        used = {self._terms[t].axis for t in terms if self._terms[t].is_position}
        return (
            []
            if None in used
            else [
                t
                for t, term in enumerate(self._terms)
                if term.kind == "location" and term.axis is not None and term.axis not in used
            ]
        )

    def _positions(self, part: Part) -> int:
        return sum(self._terms[t].is_position for t in part.terms)

    @staticmethod
    def _start(terms: list[int], weight: float, noise_variance: float) -> dict[Key, float]:
        logs = {Key("joint", "weight", t): math.log(weight / len(terms)) for t in terms}
        return logs | {Key("joint", "amplitude"): 0.0, _WHITE: math.log(noise_variance)}

    @staticmethod
    def _shifted(logs: Mapping[Key, float], shift: float) -> dict[Key, float]:
        return {k: v + shift * (k[:2] == ("joint", "weight")) for k, v in logs.items()}
