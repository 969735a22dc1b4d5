"""The shapes of replies."""

from datetime import datetime
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from dacore.presets.checks import Verdict
from dacore.programs.requests import Role
from dastore.tables import LaunchStatus, Status

Document = dict[str, Any]
T = TypeVar("T")


class Items(BaseModel, Generic[T]):
    items: list[T]


class Page(Items[T], Generic[T]):
    next: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last.")


class RunCounts(BaseModel):
    total: int
    queued: int
    running: int
    succeeded: int
    failed: int
    cancelled: int


class TrialCounts(BaseModel):
    total: int
    ended: int


class ExperimentBrief(BaseModel):
    id: str
    name: str
    label: str = Field("", description="Its number on this server, and its name or a usual one.")
    owner: str
    status: Status = Field(description="`failed` or `cancelled` if any of its runs was.")
    progress: float = Field(description="From 0 to 1.")
    activity: str | None = Field(None, description="What holds up a run, such as compiling.")
    runs: RunCounts = Field(description="Those that are scored.")
    trial_counts: TrialCounts | None = Field(None, description="With `tune`: the trials' runs.")
    models: list[str]
    methods: list[str]
    preset: str | None
    continues: str | None = Field(None, description="The id of the run that it goes on from.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class Experiment(ExperimentBrief):
    spec: Document = Field(description="With the defaults filled in that all its runs share.")
    submitted: Document = Field(description="As it was sent.")


Warnings = Annotated[list[str], Field(description="What is valid, but probably not meant.")]


class Accepted(Experiment):
    warnings: Warnings = []


class Validation(BaseModel):
    warnings: Warnings = []
    spec: Document
    runs: int
    trial_runs: int = Field(0, description="Those that `tune` adds.")
    seconds: float = Field(0.0, description="A rough estimate, on one core and without compiling.")
    launches: int = Field(0, description="Of programs, if none fails. `seconds` leaves them out.")
    output_bytes: int = Field(description="An estimate, before compression.")
    reading: list[str] = Field([], description="What it has read, and will launch, in sentences.")
    methods: list[Document] = Field([], description="Of each case's first point, with defaults.")
    tuned: list[list[str]] = Field([], description="The keys that are searched at those points.")
    forecast_end: str | None = Field(None, description="As the observations' file would give it.")


class Rewritten(BaseModel):
    document: Document
    yaml: str


class Advice(BaseModel):
    text: str
    change: Document | None = Field(description="Values by dotted path, for POST /runs/{id}/vary.")
    set: list[str] = Field(description="The same as arguments of --set, for the whole study.")


class SummaryRow(BaseModel):
    """Each score is a mean over the repeats that succeeded, and null if one of them overflowed."""

    model_config = ConfigDict(extra="allow")

    label: str
    parameters: Document
    rmse_analysis: float | None
    rmse_analysis_median: float | None
    rmse_analysis_ci: list[float] | None
    rmse_background: float | None
    spread_analysis: float | None
    diverged: bool
    diverged_share: float | None
    succeeded: int
    failed: int
    difference_from_best: float | None
    difference_from_best_ci: list[float] | None
    tied: bool = Field(
        False, description="Whether it is among several that cannot be told from the best."
    )
    hints: list[str]
    advice: list[Advice] = Field([], description="The hints, each with its change.")
    problem: str = Field("", description="Rows are compared only where this is the same.")
    settings: Document = Field(
        {}, description="Those that differ between rows, or were recommended."
    )


class Comparison(BaseModel):
    claim: str
    published: float | None
    obtained: float | None
    detail: str
    verdict: Verdict
    interval: list[float] | None = Field(
        None, description="95%: of the value, or of the difference."
    )
    is_order: bool = Field(False, description="Whether the claim is that a difference is negative.")
    cause: str = Field("", description="Of a difference.")
    unconverged: float | None = Field(
        None, description="The share of its windows that did not converge."
    )


class Trial(BaseModel):
    point: int
    label: str
    trial: int
    values: dict[str, int | float]
    score: float | None = Field(description="The mean of `rank_by` over the search's truths.")
    diverged: int = Field(description="On this many of them.")
    error: str | None
    chosen: bool
    further_truths: int = Field(0, description="That it met as one of the best trials.")
    further_score: float | None = Field(None, description="The mean over those.")
    further_diverged: int = 0


class Summary(BaseModel):
    status: Status
    rank_by: str
    rows: list[SummaryRow]
    comparison: list[Comparison] = Field(description="For a preset: published beside obtained.")
    next: str | None = Field(None, description="With `limit`: the `cursor` of the next page.")
    total_rows: int | None = Field(None, description="With `limit`: of all pages.")
    diverged_runs: int | None = Field(None, description="With `limit`: of all pages.")


class RunBrief(BaseModel):
    id: str
    experiment: str
    status: Status
    progress: float
    activity: str | None = Field(None, description="What holds it up, such as compiling.")
    label: str
    parameters: Document
    tuned: Document | None = Field(None, description="What `tune` chose for it.")
    point: int
    repeat: int
    attempts: int
    worker: str | None
    error: str | None
    has_output: bool
    has_state: bool = Field(False, description="Whether it can be continued.")
    has_launches: bool = Field(False, description="Whether it has asked for launches of a program.")
    summary: Document | None


class Run(RunBrief):
    experiment_label: str = ""
    spec: Document = Field(description="Repeats this run alone, with every default filled in.")
    advice: list[Advice] = Field([], description="Its hints, each with its change.")


class ChainRun(RunBrief):
    first_cycle: int | None = Field(description="Null until it succeeds, or if nothing was new.")
    last_cycle: int | None
    finished_at: datetime | None


class Launch(BaseModel):
    member: int = Field(description="From 0. The truth is -1.")
    role: Role
    cycle: int = Field(description="The first of its window; 0 for a spin-up.")
    start: float = Field(description="In model time.")
    end: float
    status: LaunchStatus
    seconds: float | None
    worker: str | None
    tries: int
    problem: str | None
    exit_status: int | None = Field(description="Negative for a signal.")
    stdout: str = Field(description="Its end.")
    stderr: str
    folder: str | None = Field(description="Of a failed launch, on its worker's machine.")


class Launches(Items[Launch]):
    done: int
    total: int
    seconds_left: float | None = Field(description="At the pace so far.")
    earlier_failures: list[Launch] = Field(description="The latest 50.")


class TextTable(BaseModel):
    table: list[list[str]] = Field(description="The first row is the header.")
    note: str = Field(description="What it shows, and what it leaves out.")


class Figure(BaseModel):
    name: str
    figure: Document = Field(description="Plotly's JSON.")


class Figures(Items[Figure]):
    run: str | None = Field(None, description="Of an experiment: the run that they show, if any.")


class ComparedExperiment(BaseModel):
    id: str
    label: str
    colour: str = Field(description="That it has in the figures.")


class SideBySide(BaseModel):
    experiments: list[ComparedExperiment] = Field(description="Oldest first.")
    rank_by: str
    rows: list[SummaryRow] = Field(description="`experiment` is the place of each one's own.")
    verdicts: list[str]
    differences: list[list[str]] = Field(description="A key, and its values in each experiment.")


class Curves(BaseModel):
    figure: Document
    next: int = Field(description="Lower than the cursor if the run has started again.")


class Cycle(BaseModel):
    cycle: int
    observations: list[str] = Field(description="Their names, by number.")
    without_spread: list[int] = Field([], description="Those that all members predict alike.")
    figures: list[Figure]


class Cycles(Items[Cycle]):
    variables: list[str]
    axes: int = Field(description="Of the model's grid.")
    note: str | None = Field(description="Set if the replay differs from the stored run.")


class AboutModel(BaseModel):
    variables: list[str]
    parameters: dict[str, float]
    gridded: bool
    refused: dict[str, str] = Field(description="The methods that cannot run it, and why.")


class Dataset(BaseModel):
    id: str
    name: str
    owner: str
    created_at: datetime
    format: str
    clock: str = Field(description="The unit of `first` and `last`; a date is seconds since 1970.")
    times: int
    first: float
    last: float
    variables: list[str]
    first_values: dict[str, float] = Field({}, description="The earliest of each variable.")
    positions: int
    observations: int
    missing: int
    has_errors: bool
    has_truth: bool
    notes: list[str]
    clock_columns: list[str] = []
    left_out: list[str] = Field([], description="Columns that feed nothing.")
    reading: list[str] = Field([], description="What was read, in sentences.")
    problem: str | None = Field(None, description="What a specification must settle to use it.")


class DatasetUser(BaseModel):
    id: str
    label: str
    owner: str


class DatasetUses(BaseModel):
    id: str
    name: str
    owner: str
    is_deleted: bool
    bytes: int = Field(description="Of its compressed file in the database.")
    experiments: list[DatasetUser] = Field(description="Their output may hold its values too.")
    copies: list[str] = Field(description="The ids of other uploads of the same file.")


class PreviewedColumn(BaseModel):
    column: str | int = Field(description="As `columns` names it.")
    count: int
    first_time: str
    first_value: float
    first_error: float | None = Field(description="Null if the file gives none.")


class PreviewedGroups(BaseModel):
    column: str = Field(description="As `where` names it.")
    values: list[str] = Field(description="The first thousand.")
    is_open: bool = Field(False, description="Whether `where` or `replicates` must still name it.")


class Preview(BaseModel):
    problem: str | None = Field(None, description="Why these keys cannot read it.")
    kind: str = ""
    sheets: list[str] = []
    titles: list[str | int] = Field([], description="Of all columns; a number where there is none.")
    groups: list[PreviewedGroups] = Field([], description="The columns that tell series apart.")
    series: list[PreviewedColumn] = Field([], description="The columns that hold values.")
    is_partial: bool = Field(False, description="Whether only `columns` could be read.")
    rows: list[list[str]] = Field([], description="The first and last times, with their values.")
    clock: str = ""
    has_clock: bool = True
    start: str = Field("", description="Of the model, unless `clock.start` gives another.")
    spacing: float | None = Field(None, description="The least; of dates, in seconds.")
    suspect: float | None = Field(None, description="A value that may stand for a missing one.")
    reading: list[str] = []
    figure: Document | None = None


class PresetBrief(BaseModel):
    name: str
    title: str
    citation: str
    description: str
    has_full_size: bool


class Preset(PresetBrief):
    spec: Document
    checks: list[Document]


class CatalogEntry(BaseModel):
    name: str
    description: str
    json_schema: Document = Field(alias="schema")
    defaults: Document = Field({}, description="Of a model: what it gives to other sections.")


class RegisteredProgram(BaseModel):
    name: str
    model: Document = Field(description="A `model` that runs it, with its defaults.")
    ranges: dict[str, list[float | None]] = Field(description="[low, high] of its parameters.")


class Catalog(BaseModel):
    models: list[CatalogEntry]
    methods: list[CatalogEntry]
    auto: CatalogEntry | None = Field(None, description="The name that lets dalab choose a method.")
    programs: list[RegisteredProgram] = []
    spec: Document = Field(description="The JSON Schema of a whole specification.")
    functions: list[str] = Field([], description="Those that a formula may call.")
    limits: dict[str, float]


class Identity(BaseModel):
    name: str
    admin: bool
    notice: str | None = Field(None, description="Only if the server needs attention.")


class Health(BaseModel):
    status: str
    version: str


class Readiness(Health):
    database: bool
    broker: bool
    workers: int
    disk_full: bool = False
