"""Figures, defined once for the dashboard, notebooks and reports."""

from dacore.figures.runs import run_figures
from dacore.figures.studies import comparison_figure, study_figures
from dacore.figures.trials import trial_figures

__all__ = ["comparison_figure", "run_figures", "study_figures", "trial_figures"]
