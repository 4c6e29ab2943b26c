"""The charts of one output: agreement, calibration, and the response along each input."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from markupsafe import Markup

from pwagp.types import Bools, Floats, Plain
from pwagp_service.pages.axes import Axis, Kind
from pwagp_service.pages.findings import Band, Findings, Response
from pwagp_service.pages.plot import Plot
from pwagp_service.pages.wording import (
    DAYS,
    about_output,
    level_of,
    percent,
    resolving,
    schema_of,
    score_of,
    units_of,
    with_unit,
)

_SQUARE = (300, 280)
_RESPONSE_WIDTHS = {1: 1050, 2: 480, 4: 480}
"""By their number; any other goes in rows of three."""

_LOG_RATIO = 200
"""An output whose values span more than this ratio is drawn on a logarithmic axis."""


@dataclass(frozen=True)
class Subject:
    """Output k of a model, and what was found about it."""

    description: Plain
    findings: Findings
    k: int

    @property
    def label(self) -> str:
        return self.named(self.description["outputs"][self.k])

    @property
    def y(self) -> Floats:
        return self.findings.y[:, self.k]

    @property
    def is_outlier(self) -> Bools:
        outliers = set(about_output(self.description, "outliers", self.k))
        return np.array([label in outliers for label in self.findings.ids])

    @property
    def usual(self) -> Floats:
        """The observations that set a scale. One faulty reading would flatten all the rest."""
        return self.y[~self.is_outlier]

    @property
    def held_out(self) -> Band:
        return self.findings.held_out[:, self.k]

    @property
    def style(self) -> str:
        """The format for its values: fine enough to show where an interval ends."""
        return resolving(self.y, float(np.median(self.held_out.upper - self.held_out.lower)) / 30)

    @property
    def period(self) -> float:
        """Infinite, unless it is an angle."""
        name = self.description["outputs"][self.k]
        return schema_of(self.description).variable(name).period or np.inf

    def named(self, column: str) -> str:
        return with_unit(column, units_of(self.description).get(column))

    def kind_of(self, feature: int) -> Kind:
        if (places := self.findings.places) and feature in places:
            return "longitude" if feature == places[0] else "latitude"
        unit = units_of(self.description).get(self.description["features"][feature])
        return "date" if unit == DAYS else "linear"


def _axis(label: str, y: Floats, bands: Sequence[Band], period: float) -> Axis:
    """An axis for the observations, which intervals may stretch only so far."""
    low, high = y.min(), y.max()
    ends = np.concatenate([np.r_[band.lower, band.upper] for band in bands])
    if low > 0 and high > _LOG_RATIO * low and period == np.inf:
        return Axis.around(label, np.r_[y, ends.clip(low / 3, high * 3)], "log", pad=0.03)
    reach = 0.25 * (high - low) or np.inf
    return Axis.around(label, np.r_[y, ends.clip(low - reach, high + reach)], pad=0.03)


def agreement(subject: Subject) -> Markup:
    """Held-out predictions against observations. A bar that crosses the diagonal held its cloud."""
    y, band, ids = subject.y, subject.held_out, subject.findings.ids
    axis = _axis(f"observed {subject.label}", y, [band], subject.period)
    upright = Axis(f"predicted {subject.label}", axis.low, axis.high, axis.kind)
    plot = Plot(f"Predicted against observed {subject.label}", axis, upright, *_SQUARE)
    plot.line([axis.low, axis.high], [axis.low, axis.high], "ideal")
    held, odd = (band.lower <= y) & (y <= band.upper), subject.is_outlier
    usual, style = subject.findings.sampled & ~odd, subject.style
    radius, crowd = (2.6, "") if len(y) < 300 else (1.7, " crowded")
    for kind, rows in (("held", usual & held), ("missed", usual & ~held), ("outlier", odd)):
        notes = [
            f"{ids[i]}: observed {y[i]:{style}}, predicted {band.mean[i]:{style}} "
            f"({band.lower[i]:{style}} to {band.upper[i]:{style}})"
            for i in np.flatnonzero(rows)
        ]
        plot.bars(y[rows], band.lower[rows], band.upper[rows], f"bars {kind}{crowd}")
        visible = band.mean[rows].clip(axis.low, axis.high)
        plot.dots(y[rows], visible, f"dots {kind}", 3.4 if kind == "outlier" else radius, notes)
    return plot.markup()


def calibration(description: Plain, k: int) -> Markup:
    """Coverage at each level: cross-validated, and on the clouds last evaluated."""
    promised, kept = Axis("level asked for", 0, 1, "share"), Axis("share held", 0, 1, "share")
    plot = Plot(f"Calibration of {description['outputs'][k]}", promised, kept, *_SQUARE)
    plot.area.set("overflow", "visible")
    plot.line([0, 1], [0, 1], "ideal")
    for kind, scores in (("held", description["scores"]), ("fresh", description["evaluation"])):
        if scores and score_of(scores, "coverage", k) is not None:
            levels = scores["calibration_curve"]["level"]
            coverage = np.reshape(scores["calibration_curve"]["coverage"], (len(levels), -1))[:, k]
            pairs = zip(levels, coverage, strict=True)
            notes = [f"{level_of(level)} intervals held {percent(held)}" for level, held in pairs]
            plot.line(levels, coverage, f"curve {kind}")
            plot.dots(levels, coverage, f"dots {kind}", 3.2, notes)
    return plot.markup()


def responses(subject: Subject) -> list[Markup]:
    """A chart for each input, on one scale, so that one that matters little looks flat."""
    bands = [response.band[:, subject.k] for response in subject.findings.responses]
    if not bands:
        return []
    axis = _axis(subject.label, subject.usual, bands, subject.period)
    return [_response(subject, response, axis) for response in subject.findings.responses]


def _stretch(plot: Plot, at: Floats, band: Band, look: str) -> None:
    plot.band(at, band.lower, band.upper, f"band {look}")
    plot.line(at, band.mean, f"curve {look}")


def _response(subject: Subject, response: Response, upright: Axis) -> Markup:
    findings, j, at = subject.findings, response.feature, response.at
    band, kind = response.band[:, subject.k], subject.kind_of(j)
    name = subject.description["features"][j]
    axis = Axis.around(subject.named(name) if kind == "linear" else name, at, kind)
    if (labels := schema_of(subject.description).variable(name).levels) is not None:
        named = dict(enumerate(labels))
        levels = tuple(named.get(int(code), f"{code:.0f}") for code in at)
        axis = Axis(name, -0.5, len(at) - 0.5, levels=levels)
    size = _RESPONSE_WIDTHS.get(len(findings.responses), 290), 170 if findings.varying > 1 else 280
    plot = Plot(f"Response of {subject.label} along {name}", axis, upright, *size)
    if axis.levels:
        for place, label in enumerate(axis.levels):
            look = "doubted" if band.extrapolating[place] else "held"
            _stretch(plot, place + np.array([-0.3, 0.3]), band[np.full(2, place)], look)
            plot.dots([place], band.mean[[place]], "dots observed", 2.0, [label])
        return plot.markup()
    looks = np.where(band.extrapolating[:-1] | band.extrapolating[1:], "doubted", "held")
    looks[np.abs(np.diff(band.mean)) > subject.period / 2] = ""  # across an angle's seam
    for look, steps in groupby(range(len(looks)), lambda step: str(looks[step])):
        if look:
            run = list(steps)
            rows = np.arange(run[0], run[-1] + 2)
            _stretch(plot, at[rows], band[rows], look)
    if findings.varying == 1:
        plot.dots(findings.means[:, j], subject.y, "dots observed", 2.0, findings.ids)
    else:
        plot.line([findings.centre[j]] * 2, [upright.low, upright.high], "ideal")
        plot.rug(findings.means[:, j])
    return plot.markup()
