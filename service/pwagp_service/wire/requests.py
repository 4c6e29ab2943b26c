"""What each route accepts, as JSON or as a form."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError

import pwagp
from pwagp.checks import known_keys, shown
from pwagp.errors import InputError
from pwagp_service.readers import Layout
from pwagp_service.settings import Settings
from pwagp_service.wire import fields as f
from pwagp_service.wire.body import Submission
from pwagp_service.wire.json_body import parse_json


class Request(BaseModel):
    """Strict about JSON: `true` and "1" are no numbers, and a misspelt field is no default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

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
            fault = error.errors()[0]
        place = "".join(f"[{step}]" if type(step) is int else f".{step}" for step in fault["loc"])
        if fault["type"] == "missing":
            raise InputError(f"{place[1:]} is missing; add it to the request")
        remedy = fault["msg"].removeprefix("Value error, ").replace("Input should", "it must", 1)
        raise InputError(f"{place[1:]} is {shown(fault['input'])}; {remedy}")


class DataRequest(Request):
    """Carries clouds: in its fields, or in `files`, to be read as `layout` says."""

    needs_file: ClassVar[bool] = True
    _upload: tuple[list[tuple[str, Any]], Layout] | None = PrivateAttr(None)

    clouds: f.Clouds

    @property
    def upload(self) -> tuple[list[tuple[str, Any]], Layout] | None:
        return self._upload

    @classmethod
    def form_fields(cls) -> list[str]:
        return [name for name in cls.model_fields if not cls._is(name, f.JsonOnly)]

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
            if isinstance(value, str) and cls._is(name, f.CommaList) and value[:1] not in "[{":
                value = [item.strip() for item in value.split(",")]
            elif isinstance(value, str) and cls._is(name, f.JsonText):
                value = parse_json(value.encode(), settings, name)
            fields[name] = value
        request, layout = cls.checked(fields, strict=False), Layout.from_form(form)
        if submission.files:
            request._upload = list(submission.files), layout
        return request

    @classmethod
    def _is(cls, name: str, marker: type) -> bool:
        return marker in cls.model_fields[name].metadata


class _AboutModel(Request):
    model: f.Name = Field(description="The model's name.")
    version: f.VersionNumber | None = Field(None, description="By default, the current one.")


class _Change(Request):
    version: f.VersionNumber | None = Field(
        None, description="The version to start from; by default, the current one."
    )
    wait: f.Wait = True


class _Observations(DataRequest):
    y: f.Targets
    y_std: f.TargetStd = None
    groups: f.Groups = None
    features: f.Features = None
    outputs: f.Outputs = None


class TrainRequest(_Observations):
    name: f.Name | None = Field(
        None, description="The same name again makes the next version. By default, a new name."
    )
    ids: f.Ids = None
    method: str = Field("auto", json_schema_extra={"enum": list(pwagp.METHODS)})
    options: f.Options = None
    wait: f.Wait = True
    level: f.Level = Field(0.9, description="The level of the cross-validated `scores`.")


class DryRunRequest(TrainRequest):
    model: f.Name | None = Field(None, description="Read the file as this model would.")
    version: f.VersionNumber | None = Field(None, description="By default, the current one.")


class CompareRequest(_Observations):
    methods: f.Methods = None
    options: f.Options = None
    folds: f.Whole = Field(5, description="How many parts to hold out in turn.")
    level: f.Level = 0.9
    wait: f.Wait = True


class PredictRequest(_AboutModel, DataRequest):
    level: f.Level = 0.9
    y_std: f.TargetStd = None
    slope: bool = Field(False, description="Add the slope of the mean along each input.")
    threshold: f.Threshold = None
    tolerance: bool = Field(
        False, description="Add the spread of the output over each cloud, taken as a tolerance."
    )


class EvaluateRequest(_AboutModel, DataRequest):
    needs_file = False

    clouds: f.Clouds = None
    y: f.Targets = None
    y_std: f.TargetStd = None
    level: f.Level = 0.9


class AppendRequest(_Change, DataRequest):
    y: f.Targets
    y_std: f.TargetStd = None
    ids: f.Ids = None
    groups: f.Groups = None
    refit: bool = Field(False, description="Fit the hyperparameters again.")


class RemoveRequest(_Change):
    ids: f.Ids
    refit: bool | None = Field(
        None, description="Fit the hyperparameters again. By default, only if an outlier bent them."
    )


class RecalibrateRequest(_Change, DataRequest):
    y: f.Targets
    y_std: f.TargetStd = None
    groups: f.Groups = None


class ImportRequest(Request):
    wait: f.Wait = True


class PromoteRequest(Request):
    version: f.VersionNumber = Field(description="The version to serve from now on.")


class PinRequest(Request):
    version: f.VersionNumber | None = Field(None, description="By default, the current one.")
