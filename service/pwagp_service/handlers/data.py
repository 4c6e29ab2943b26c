"""The observations of a request, alike whether they came as JSON or in files."""

from dataclasses import dataclass
from typing import Any

from pwagp import Clouds, as_clouds
from pwagp.types import Plain
from pwagp_service import readers
from pwagp_service.errors import LimitError
from pwagp_service.settings import Settings
from pwagp_service.storage.loaded import Inputs
from pwagp_service.wire.requests import DataRequest

COLUMNS = ("clouds", "y", "y_std", "ids", "groups", "features", "outputs")
"""The arguments that files supply."""


@dataclass(frozen=True)
class Data:
    """A request's arguments for the core, with the clouds checked, and any files as read."""

    arguments: Plain
    dataset: readers.Dataset | None = None

    @property
    def warnings(self) -> list[str]:
        return [] if self.dataset is None else self.dataset.warnings

    @property
    def reading(self) -> Plain:
        """The part of a reply that says how files were read."""
        return {} if self.dataset is None else {"reading": self.dataset.report()}


def gather(
    request: DataRequest,
    settings: Settings,
    expected: Inputs | None = None,
    need_y: bool = True,
    earlier: readers.Schema | None = None,
) -> Data:
    """Read a request's data, for a new model or for one that has `expected` inputs.

    A new model's levels keep the codes of the `earlier` version that it follows.
    """
    arguments, dataset = request.arguments(), None
    if request.upload is not None:
        dataset = read_files(request, settings, expected, need_y, earlier)
        arguments |= {name: getattr(dataset, name) for name in COLUMNS if name in arguments}
        if "options" in arguments:
            arguments["options"] = dataset.options or None
        if expected and not dataset.named:
            arguments.pop("ids", None)  # row numbers would clash with those that the model has
    dimensions = _count(expected.features if expected else arguments["features"])
    arguments["clouds"] = checked_clouds(arguments["clouds"], dimensions, settings)
    return Data(arguments, dataset)


def read_files(
    request: DataRequest,
    settings: Settings,
    expected: Inputs | None,
    need_y: bool,
    earlier: readers.Schema | None = None,
) -> readers.Dataset:
    """Read an upload within the limits, as the `expected` inputs or else its own options say."""
    assert request.upload is not None
    limits, options = read_limits(settings), request.arguments().get("options") or {}
    sphere = expected.sphere_option if expected else sphere_option(options.get("sphere"))
    remembered = expected.layout if expected else None
    try:
        return readers.read(*request.upload, remembered, need_y, limits, sphere, options, earlier)
    except readers.TooLargeError as error:
        raise LimitError(str(error)) from error


def read_limits(settings: Settings) -> readers.ReadLimits:
    return readers.ReadLimits(
        max_unpacked_bytes=settings.max_upload_bytes,
        max_clouds=settings.max_clouds,
        max_samples=settings.max_samples,
        max_dimensions=settings.max_dimensions,
    )


def sphere_option(value: Any) -> bool | list[str]:
    """`options.sphere` as the readers take it. The core refuses any other value."""
    if isinstance(value, list) and len(value) == 2 and all(isinstance(v, str) for v in value):
        return value
    return value is not False


def checked_clouds(given: Any, dimensions: int | None, settings: Settings) -> Clouds:
    """`as_clouds` within the limits, which are tried before the arrays are made where possible."""
    _within("max_dimensions", dimensions or 0, "inputs", settings)
    if isinstance(given, list):
        _within("max_clouds", len(given), "clouds", settings)
        _check_gaussians(given, settings)
    clouds = as_clouds(given, dimensions)
    _within("max_clouds", len(clouds), "clouds", settings)
    _within("max_samples", len(clouds.samples), "samples", settings)
    _within("max_dimensions", clouds.dimensions, "inputs", settings)
    return clouds


def _check_gaussians(clouds: list[Any], settings: Settings) -> None:
    """Refuse too many covariances: one Gaussian of d inputs gives every cloud a d × d matrix."""
    means = (cloud.get("mean") for cloud in clouds if isinstance(cloud, dict))
    widest = max((len(mean) for mean in means if isinstance(mean, list)), default=0)
    _within("max_dimensions", widest, "inputs", settings)
    _within("max_memory_bytes", 2 * 8 * len(clouds) * widest**2, "bytes of covariances", settings)


def _within(setting: str, found: int, what: str, settings: Settings) -> None:
    limit = getattr(settings, setting)
    if found > limit:
        raise LimitError.exceeded(f"clouds has {found:,} {what}", setting, limit)


def _count(features: Any) -> int | None:
    if features is None:
        return None
    return (len(features) or None) if isinstance(features, list | tuple) else 1
