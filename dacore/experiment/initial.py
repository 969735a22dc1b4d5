"""The estimate at step 0."""

from typing import Annotated, Literal

from pydantic import Field

from dacore.datasets.states import States
from dacore.errors import SpecError, quoted, suggest, within
from dacore.experiment.context import OpenData
from dacore.experiment.data import FromData
from dacore.experiment.sections import check_state, check_within_bounds
from dacore.models import Model
from dacore.models.program import Program
from dacore.spec.base import LIST, MAPPING, NUMBER, by_shape, refuse_given
from dacore.spec.covariance import Covariance
from dacore.spec.layout import Layout

_OfVariable = Annotated[
    Annotated[float, NUMBER] | Annotated[list[float], LIST],
    by_shape("a number, or one for each cell"),
]
Mean = Annotated[
    Annotated[list[float], LIST] | Annotated[dict[str, _OfVariable], MAPPING],
    by_shape("a list, or a value for each variable, as in {x: 1, y: 2}"),
]


class InitialSpec(FromData):
    """The estimate at step 0. Members are centred draws from `covariance` about the mean."""

    covariance: Covariance | None = Field(None, description="Uncertainty of the first estimate.")
    mean: Mean | None = Field(None, description="The first estimate: a list, or by variable.")
    members: list[list[float]] | None = Field(None, min_length=1, description="A row per member.")
    start: Literal["truth", "attractor", "restart"] | None = Field(
        None,
        description="Without a mean, members or file: start at the truth plus a draw from "
        "`covariance`, at unrelated states of a free run, or from a program's `restart`.",
    )

    def state(self, layout: Layout) -> list[float] | None:
        """`mean`, in the order of the state."""
        if not isinstance(self.mean, dict):
            return self.mean
        for name in (name for name in self.mean if name not in layout.variables):
            advice = suggest(name, layout.variables)
            raise SpecError("mean", f"the model has no variable {quoted(name)}; {advice}")
        state: list[float] = []
        for name in layout.variables:
            if (given := self.mean.get(name)) is None:
                raise SpecError("mean", f"has no value for {quoted(name)}; add one")
            if isinstance(given, list) and len(given) != layout.cells:
                counts = f"has {len(given)} values for {layout.cells} cells"
                raise SpecError(f"mean.{name}", f"{counts}; give one number, or one for each")
            state += given if isinstance(given, list) else [given] * layout.cells
        return state

    def read(self, layout: Layout, open_data: OpenData) -> States | None:
        if (source := self.opened(open_data)) is None:
            return None
        refuse_given(self, ("mean", "members", "start"), f"when a {self.source} gives the start")
        with within(self.source or ""):
            states = source.states(layout, self.reading(layout)._replace(rows_are_cycles=True))
        if len(states.values) > 1:
            refuse_given(self, ("covariance",), f"when the {self.source} holds an ensemble")
        return states

    def complete(
        self, model: Model, truth_known_at_start: bool, states: States | None = None
    ) -> None:
        layout, restarts = model.layout(), model.first_files if isinstance(model, Program) else None
        if self.members is not None:
            refuse_given(self, ("mean", "covariance", "start"), "when `members` are given")
            for number, member in enumerate(self.members):
                check_state(f"members.{number}", member, layout.size)
            return
        if states is not None:
            if len(states.values) > 1 or states.std is not None:
                return
        elif self.mean is not None:
            refuse_given(self, ("start",), "when `mean` is given")
            check_state("mean", self.state(layout), layout.size)
            check_within_bounds("mean", self.state(layout), model)
        elif self.start is None and (restarts == "each" or (restarts and not truth_known_at_start)):
            self.start = "restart"
        elif self.start == "restart" and not restarts:
            raise SpecError("start", "only a program with a `restart` has one; give `mean`")
        elif self.start is None:
            sampled = model.defaults.member_spacing and self.covariance is None
            self.start = "truth" if truth_known_at_start and not sampled else "attractor"
        elif self.start == "truth" and not truth_known_at_start:
            raise SpecError("start", "there is no truth at step 0; give `mean`, or use attractor")
        if self.start == "restart" and restarts == "each":
            refuse_given(self, ("covariance",), "when each member has its own `restart`")
        elif self.covariance is None and self.start != "attractor":
            self.covariance = Covariance(std=model.defaults.initial_std)
