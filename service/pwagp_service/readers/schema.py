"""What a model remembers of its files: the layout, and what each of its columns stands for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field

from pwagp_service.readers.layout import Layout


class Variable(BaseModel):
    """An input or an output.

    Attributes:
        period: of an angle, in the model's unit.
        levels: of a categorical input, the label of each code from 0. Empty if it came as codes.
        is_time: whether `options.time` named it.
        standard_name: CF's, if the first file gave one.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    period: float | None = Field(default=None, gt=0)
    levels: tuple[str, ...] | None = None
    is_time: bool = False
    standard_name: str = ""

    @classmethod
    def stated(cls, name: str, options: Mapping[str, Any]) -> Self:
        """As the options of `fit` have it. Faulty ones are left for the core to refuse."""
        periods, switches = options.get("periodic"), options.get("categorical")
        period = periods.get(name) if isinstance(periods, Mapping) else None
        is_period = isinstance(period, int | float) and 1e-100 < period < 1e100
        is_switch = name in (switches if isinstance(switches, list) else [switches])
        return cls(
            name=name,
            is_time=options.get("time") == name,
            period=period if is_period else None,
            levels=() if is_switch else None,
        )


class Schema(Layout):
    """A stored layout. Its fields are a format.

    Attributes:
        variables: the inputs, then the outputs. A model of the first release has none, and reads
            no angles and no levels, and only the rows that have every target.
    """

    variables: tuple[Variable, ...] = ()

    def variable(self, name: str) -> Variable:
        return next((v for v in self.variables if v.name == name), Variable(name=name))
