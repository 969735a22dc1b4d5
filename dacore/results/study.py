"""The outcome of a study."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from dacore.errors import SpecError
from dacore.experiment.plan import Plan
from dacore.results.run import Result
from dacore.summary.rows import Outcome, Row, flatten, trials_of
from dacore.summary.tables import to_html, to_latex
from dacore.summary.tuning import trials_frame

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go
    from matplotlib.figure import Figure

    from dacore.output.formats import FigureWidth


@dataclass(eq=False)
class StudyResult:
    """A study: a summary row for each case and grid point, and the `runs` behind them."""

    rows: list[Row]
    runs: list[Result] = field(repr=False)  # those that succeeded, point by point
    errors: list[SpecError] = field(repr=False)
    outcomes: list[Outcome] = field(repr=False)
    plan: Plan = field(repr=False)

    def summary(self) -> "pd.DataFrame":
        """The rows, with a column for each swept path and score."""
        import pandas as pd

        return pd.DataFrame(flatten(self.rows))

    def trials(self) -> "pd.DataFrame":
        """What `tune` tried, with a column for each tuned path."""
        return trials_frame(trials_of(self.outcomes))

    def figures(self) -> "dict[str, go.Figure]":
        """Plotly figures that compare the rows, by name."""
        from dacore.figures import study_figures, trial_figures

        of_rows = study_figures(self.rows, self.plan.design.best_over, self.plan.design.rank_by)
        return of_rows | trial_figures(self.outcomes)

    def plot(self, name: str = "ranking", *, width: "FigureWidth" = "column") -> "Figure":
        """One of `figures()` for print, by Matplotlib."""
        from dacore.figures.printing import plot

        return plot(self.figures(), name, width)

    def to_latex(self) -> str:
        """The summary's tables. They need the booktabs package."""
        return to_latex(self.rows, self.plan.design.rank_by)

    def _repr_html_(self) -> str:
        return to_html(self.rows, self.plan.design.rank_by)
