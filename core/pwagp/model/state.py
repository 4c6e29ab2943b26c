"""A model as numeric arrays and built-in values. Their keys are a format: see `migrations`."""

from pwagp.checks import shown
from pwagp.data.observations import Observations
from pwagp.data.transforms import InputSpace
from pwagp.errors import FormatError
from pwagp.methods import REGISTRY
from pwagp.model.fitted import Fitted
from pwagp.model.migrations import FORMAT, MIGRATIONS
from pwagp.model.output.output import Output
from pwagp.model.specification import Specification
from pwagp.types import Plain


def to_state(fitted: Fitted) -> Plain:
    return {
        "format": FORMAT,
        "recipe": fitted.spec.to_state(),
        "data": fitted.data.to_state(),
        "transforms": fitted.space.to_state(),
        "outputs": [output.to_state() for output in fitted.outputs],
        "notes": list(fitted.notes),
    }


def from_state(state: Plain) -> Fitted:
    while state["format"] in MIGRATIONS:
        state = MIGRATIONS[state["format"]](state) | {"format": state["format"] + 1}
    if state["format"] != FORMAT:
        raise FormatError(
            f"the model has format {shown(state['format'])} and this release reads "
            f"formats up to {FORMAT}; upgrade pwagp"
        )
    spec = Specification.from_state(state["recipe"])
    if spec.method not in REGISTRY:
        raise FormatError(f"the model's method {spec.method!r} is unknown; upgrade pwagp")
    data, space = Observations.from_state(state["data"]), InputSpace.from_state(state["transforms"])
    pairs = zip(state["outputs"], spec.training_sets(data, space), strict=True)
    outputs = tuple(Output.from_state(output, spec, training) for output, training in pairs)
    return Fitted(spec, data, space, outputs, tuple(state["notes"]))
