"""What each route accepts, as JSON or as a form.

A field declared here is also a form field, a flag of the command and a part of /docs. Unless it is
one of the service's own, it reaches the core as the argument of the same name.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError

import pwagp
from pwagp.checks import known_keys
from pwagp.errors import InputError
from pwagp.types import Plain
from pwagp_service.errors import invalid
from pwagp_service.readers import Layout
from pwagp_service.settings import Settings
from pwagp_service.wire import fields as f
from pwagp_service.wire.body import Body, Submission
from pwagp_service.wire.json_body import parse_json

Kind: TypeAlias = Literal["train", "append", "remove", "recalibrate", "import", "compare"]

_OWN_FIELDS = ("model", "version", "name", "wait")
_PLAIN_FIELDS = ("clouds", "level", "y_std", "threshold", "quantiles", "seed")


class Request(BaseModel):
    """The fields of a body. `true` and "1" are no numbers, and a misspelt field is refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    @classmethod
    def read(cls, body: Body, settings: Settings) -> Self:
        return cls.parse(body.decode(settings), settings)

    @classmethod
    def parse(cls, submission: Submission, settings: Settings) -> Self:
        if submission.files is not None:
            raise InputError("the body is a form; this route takes JSON only")
        if submission.fields and not cls.model_fields:
            raise InputError("the body has fields, and this route takes none; send no body")
        known_keys(submission.fields, "the request", cls.model_fields)
        return cls.checked(submission.fields, strict=True)

    @classmethod
    def checked(cls, fields: Mapping[str, Any], strict: bool) -> Self:
        try:
            return cls.model_validate(fields, strict=strict)
        except ValidationError as error:
            raise invalid(error.errors()[0]) from None

    def arguments(self) -> Plain:
        """The fields that are for the core."""
        return {name: value for name, value in vars(self).items() if name not in _OWN_FIELDS}


class DataRequest(Request):
    """Carries clouds: in its fields, or in the files of an `upload`, with their layout."""

    needs_file: ClassVar[bool] = True
    _upload: tuple[Sequence[tuple[str, Path]], Layout] | None = PrivateAttr(None)

    clouds: f.Clouds

    @property
    def upload(self) -> tuple[Sequence[tuple[str, Path]], Layout] | None:
        return self._upload

    @classmethod
    def form_fields(cls) -> dict[str, list[Any]]:
        """The fields that a form gives as text, each with its markers."""
        fields = cls.model_fields.items()
        return {name: field.metadata for name, field in fields if f.JsonOnly not in field.metadata}

    @classmethod
    def parse(cls, submission: Submission, settings: Settings) -> Self:
        if submission.files is None:
            return super().parse(submission, settings)
        form, ours = dict(submission.fields), cls.form_fields()
        known_keys(form, "the form", ["file", *ours, *Layout.model_fields])
        if cls.needs_file and not submission.files:
            raise InputError("file is missing; attach one, as curl -F file=@data.csv does")
        fields = {name: None for name in cls.model_fields if name not in ours}
        for name in set(ours) & set(form):
            value = form.pop(name)
            if isinstance(value, str) and f.CommaList in ours[name] and value[:1] not in "[{":
                value = [item.strip() for item in value.split(",")]
            elif isinstance(value, str) and f.JsonText in ours[name]:
                value = parse_json(value.encode(), settings, name)
            fields[name] = value
        request, layout = cls.checked(fields, strict=False), Layout.from_form(form)
        if submission.files:
            request._upload = submission.files, layout
        return request


class Question(Request):
    """A request that a stored model answers at once, with no job."""

    model: f.Name = Field(description="The model's name.")
    version: f.Version = None

    @property
    def cost(self) -> float:
        """The work, in predictions at one cloud. If unknown it is infinite, and for a helper."""
        return math.inf

    @property
    def is_plain(self) -> bool:
        """Whether it is one prediction for each cloud, and touches no disk."""
        return False


class JobRequest(Request):
    """A request that makes a version or a comparison, and waits its turn in the queue."""

    kind: ClassVar[Kind]
    wait: f.Wait = True


class EditRequest(JobRequest):
    """A request for a changed copy of a version. `kind` names the method of `pwagp.Model`."""

    version: f.Version = Field(None, description="The one to start from; by default, the current.")


class _Labelled(DataRequest):
    y: f.Targets
    y_std: f.TargetStd = None
    groups: f.Groups = None


class _Observations(_Labelled):
    features: f.Features = None
    outputs: f.Outputs = None
    options: f.Options = None


class _Training(_Observations):
    name: f.Name | None = Field(
        None, description="The same name again makes the next version. By default, a new name."
    )
    ids: f.Ids = None
    method: str = Field("auto", json_schema_extra={"enum": list(pwagp.METHODS)})
    level: f.Level = Field(0.9, description="The level of the cross-validated `scores`.")


class TrainRequest(JobRequest, _Training):
    kind = "train"


class DryRunRequest(_Training):
    wait: f.Wait = True
    model: f.Name | None = Field(None, description="Read the file as this model would.")
    version: f.Version = None

    @classmethod
    def parse(cls, submission: Submission, settings: Settings) -> Self:
        if submission.files is None:
            raise InputError(
                "file is missing; a dry run takes a form, as curl -F file=@a.csv sends"
            )
        return super().parse(submission, settings)


class CompareRequest(JobRequest, _Observations):
    kind = "compare"
    methods: f.Methods = None
    folds: f.Whole = Field(5, description="How many parts to hold out in turn.")
    level: f.Level = 0.9


class PredictRequest(Question, DataRequest):
    level: f.Level = 0.9
    y_std: f.TargetStd = None
    slope: bool = Field(False, description="Add the slope of the mean along each input.")
    threshold: f.Threshold = None
    quantiles: f.Quantiles = None
    tolerance: bool = Field(
        False, description="Add the spread of the output over each cloud, taken as a tolerance."
    )
    covariance: bool = Field(
        False, description="Add the underlying function's covariance between the clouds."
    )
    draws: f.Whole | None = Field(
        None, description="Add this number of joint samples of that function."
    )
    seed: f.Seed = 0
    average: f.Average = None

    @property
    def cost(self) -> float:
        extras, count = self._extras(), _count(self.clouds)
        return count if not extras or (extras, count) == (["slope"], 1) else math.inf

    @property
    def is_plain(self) -> bool:
        return not self._extras()

    def _extras(self) -> list[str]:
        """Those of the fields in use that take more than one prediction for each cloud."""
        return [name for name, on in self.arguments().items() if name not in _PLAIN_FIELDS and on]


class EvaluateRequest(Question, DataRequest):
    needs_file = False
    clouds: f.Clouds = None
    y: f.Targets = None
    y_std: f.TargetStd = None
    level: f.Level = 0.9

    @property
    def cost(self) -> float:
        return _count(self.clouds)


class SuggestRequest(Question):
    goal: f.Goal
    output: str | None = Field(None, description="The output that the goal is for.")
    bounds: f.Bounds = None
    jitter: f.Jitter = None
    constraints: f.Constraints = None
    safety: float = Field(
        0.95, gt=0, lt=1, description="The chance that a setting keeps all the constraints."
    )
    start: f.Start = None
    max_step: f.MaxStep = None
    n: f.Whole = Field(1, description="How many settings to measure next.")
    seed: f.Seed = 0
    level: f.Level = 0.9


class MapRequest(Question):
    """As a form, it has a netCDF file whose axes serve for the inputs that are not given."""

    _files: Sequence[tuple[str, Path]] = PrivateAttr(())

    grid: f.Grid = None
    fixed: f.Fixed = None
    format: Literal["json", "netcdf"] = "json"
    mask: bool | None = Field(None, description="Mask land. By default, if trained at sea.")
    level: f.Level = 0.9

    @property
    def files(self) -> Sequence[tuple[str, Path]]:
        return self._files

    @classmethod
    def parse(cls, submission: Submission, settings: Settings) -> Self:
        if submission.files is None:
            return super().parse(submission, settings)
        form = dict(submission.fields)
        known_keys(form, "the form", ["file", *cls.model_fields])
        for name in {"grid", "fixed"} & set(form):
            form[name] = parse_json(form[name].encode(), settings, name)
        request = cls.checked(form, strict=False)
        request._files = submission.files
        return request


class AppendRequest(EditRequest, _Labelled):
    kind = "append"
    ids: f.Ids = None
    refit: f.Refit = None


class RemoveRequest(EditRequest):
    kind = "remove"
    ids: f.Ids
    refit: f.Refit = None


class RecalibrateRequest(EditRequest, _Labelled):
    kind = "recalibrate"


class ImportRequest(JobRequest):
    kind = "import"
    _file: Path

    @property
    def file(self) -> Path:
        return self._file

    @classmethod
    def parse(cls, submission: Submission, settings: Settings) -> Self:
        if submission.files is None or len(submission.files) != 1:
            raise InputError("file must be given once; attach an export, as curl -F file=@m.npz")
        request = cls.checked(submission.fields, strict=False)
        request._file = submission.files[0][1]
        return request


class PromoteRequest(Request):
    version: f.VersionNumber = Field(description="The version to serve from now on.")


class PinRequest(Request):
    version: f.Version = None


ROUTES: dict[str, type[Request]] = {
    "train": TrainRequest,
    "compare": CompareRequest,
    "predict": PredictRequest,
    "evaluate": EvaluateRequest,
    "suggest": SuggestRequest,
    "map": MapRequest,
    "dry-run": DryRunRequest,
}
"""The request of each POST route at the root. A read key serves for all but the jobs."""


def _count(clouds: Any) -> int:
    return len(clouds) if isinstance(clouds, list) else 1
