"""The shapes of replies. /docs shows them, and the tests hold each `to_dict` to its shape."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from pwagp_service.wire.requests import Kind

State = Literal["queued", "running", "done", "failed", "cancelled"]
Number = float | None
"""JSON has no infinity, so a result that overflows is null."""
PerOutput = Number | list[Number]
PerCloud = list[Number] | list[list[Number]]
Details = dict[str, Any]


class Reply(BaseModel):
    """Later releases may add fields."""

    model_config = ConfigDict(protected_namespaces=())


class Error(Reply):
    error: str = Field(description="The field, the fault and the remedy.")


class Dropped(Reply):
    reason: str
    rows: int


class Reading(Reply):
    """How files were read."""

    files: list[Details]
    columns: list[Details]
    features: list[str]
    outputs: list[str]
    rows: int
    rows_used: int
    dropped: list[Dropped]
    clouds: int
    first_ids: list[str]
    smallest_cloud: int
    largest_cloud: int
    summarised_clouds: int
    summary_error: float


class DryRun(Reading):
    warnings: list[str]


class Interval(Reply):
    lower: PerCloud
    upper: PerCloud


class Tolerance(Interval):
    """The underlying output when the true input is drawn from the cloud."""

    mean: PerCloud
    std: PerCloud


class Average(Reply):
    """The weighted mean of the underlying function over the clouds."""

    mean: PerOutput
    std: PerOutput
    lower: PerOutput
    upper: PerOutput


class _Answer(Reply):
    model: str
    version: int


class Prediction(_Answer):
    """Each list has one entry a cloud, or one row of k where `y` had rows."""

    level: float
    mean: PerCloud
    std: PerCloud = Field(description="Of a new measurement, noise included.")
    interval: Interval = Field(description="For a new measurement, noise included.")
    latent_std: PerCloud = Field(
        description="Of the underlying function, a measurement's expectation."
    )
    extrapolating: list[bool] | list[list[bool]]
    warnings: list[str]
    slope: list[PerCloud] | None = Field(None, description="The last axis is over the inputs.")
    probability_above: PerCloud | None = None
    quantiles: list[PerCloud] | None = Field(None, description="The last axis: `probabilities`.")
    probabilities: list[float] | None = None
    tolerance: Tolerance | None = None
    latent_cov: list[PerCloud] | None = Field(None, description="n × n, or k of those.")
    draws: list[PerCloud] | None = Field(None, description="Each is shaped like `mean`.")
    average: Average | None = None
    ids: list[str] | None = Field(None, description="For a file: each cloud's id.")
    reading: Reading | None = None


class Best(Reply):
    """A setting, and the output's mean over the jitter there, with an interval for that mean."""

    point: list[float]
    mean: Number
    lower: Number
    upper: Number


class Suggestion(_Answer):
    points: list[list[float]] = Field(description="The settings to measure next.")
    best: Best = Field(description="The setting to run at if one stopped now.")
    warnings: list[str]


class MapAxis(Reply):
    name: str
    values: list[float] = Field(description="Times are days since 1970-01-01.")


class MapInterval(Reply):
    lower: list[Any]
    upper: list[Any]


class Map(_Answer):
    """As a prediction, with lists nested by axis, and then by output where `y` had rows."""

    level: float
    axes: list[MapAxis]
    mean: list[Any]
    std: list[Any]
    interval: MapInterval
    latent_std: list[Any] = Field(description="The standard error of the mapped field.")
    extrapolating: list[Any]
    land: list[Any] = Field(description="By axis alone: the points that netCDF masks.")
    cloud: str = Field(description="The id of the training cloud that stands at each point.")
    warnings: list[str]


class CalibrationCurve(Reply):
    level: list[float]
    coverage: PerCloud


class CoverageByThird(Reply):
    """In the lowest, middle and highest third. Where `y` had rows, there is one for each output."""

    prediction: PerCloud
    inputs: list[PerCloud] = Field(description="One for each input.")


class Scores(Reply):
    """Each score is one number, or k where `y` had rows."""

    n: int
    level: float
    rmse: PerOutput
    coverage: PerOutput
    crps: PerOutput
    nlpd: PerOutput
    mean_width: PerOutput
    calibration_curve: CalibrationCurve
    coverage_by_third: CoverageByThird | None = None
    warnings: list[str]


class Evaluation(Scores, _Answer):
    reading: Reading | None = None


class RecordedScores(Scores):
    time: str


class _Version(_Answer):
    current: bool = Field(description="Whether it answers requests that name no version.")
    pinned: bool = Field(description="Whether the model's current version is held in place.")
    created: str
    checksum: str = Field(description="The SHA-256 of its file.")
    method: str
    n_clouds: int
    features: list[str]
    outputs: list[str]
    origin: Kind
    parent: int | None = Field(description="The version that it was made from.")
    data_hash: str = Field(description="A hash of its training data.")
    scores: Scores | None = Field(description="Cross-validated, at level 0.9.")


class Trained(_Version):
    """What is said of an output is a list of k where `y` had rows."""

    hyperparameters: Details | list[Details]
    solver: str | list[str]
    explanation: str | list[str]
    relevance: list[Details] | list[list[Details]]
    outliers: list[str] | list[list[str]]
    calibration: Details | list[Details]
    running_coverage: Details | list[Details] | None = Field(
        None,
        description="With `ordered`: of the latest outcomes, each scored before it was learned.",
    )
    sphere: list[str] = Field(description="The inputs that are a longitude and a latitude.")
    layout: Details = Field(description="The columns and units that later files may omit.")
    seconds: float
    warnings: list[str]
    reading: Reading | None = None


class Brief(_Version):
    evaluation: RecordedScores | None = Field(description="The last /evaluate on given clouds.")
    status: Literal["ok", "damaged"]
    error: str | None


class Model(Trained, Brief):
    versions: list[int]


class Models(Reply):
    models: list[Brief]


class Versions(Reply):
    versions: list[Brief]


class Deleted(Reply):
    model: str
    deleted: list[int]


class Ranked(Reply):
    """A method that could not run has its reason in `refused`, and no rank or scores."""

    label: str
    method: str
    options: Details
    seconds: float
    rank: int | None
    rmse: PerOutput
    rmse_se: PerOutput
    coverage: PerOutput
    coverage_se: PerOutput
    crps: PerOutput
    crps_se: PerOutput
    mean_width: PerOutput
    tied_with_best: bool
    refused: str | None


class Comparison(Reply):
    n: int
    folds: int
    level: float
    outputs: list[str]
    best: str | None
    ranking: list[Ranked] = Field(description="Best first, by CRPS.")
    warnings: list[str]
    reading: Reading | None = None


class Job(Reply):
    job: str
    kind: Kind
    state: State
    progress: float = Field(description="From 0 to 1.")
    model: str | None
    version: int | None
    error: str | None
    attempts: int
    created: str
    started: str | None
    finished: str | None
    request_id: str | None


class JobWithResult(Job):
    result: Trained | Comparison | None = Field(description="What waiting would have answered.")


class Jobs(Reply):
    jobs: list[Job]


class Health(Reply):
    status: Literal["ok"]
    version: str


class Probe(Reply):
    live: bool
    ready: bool


class ServerMetadata(Reply):
    name: str
    version: str
    extensions: list[str]


class TensorMetadata(Reply):
    name: str
    datatype: str
    shape: list[int]


class ModelMetadata(Reply):
    name: str
    versions: list[str]
    platform: str
    inputs: list[TensorMetadata]
    outputs: list[TensorMetadata]


class ModelReady(Reply):
    name: str
    ready: bool


class OutputTensor(Reply):
    name: str
    shape: list[int]
    datatype: Literal["FP64", "BOOL"]
    data: list[float] | list[bool]


class Inference(Reply):
    model_name: str
    model_version: str
    id: str
    parameters: Details
    outputs: list[OutputTensor]
