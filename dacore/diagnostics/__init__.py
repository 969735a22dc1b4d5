"""What watches a run. A new diagnostic is a file here, and its import below."""

# ruff: noqa: F401, I001
# Defining a class registers it, and the summary lists them in this order.
from dacore.diagnostics.trajectory import Trajectory
from dacore.diagnostics.crps import Crps
from dacore.diagnostics.rank_histogram import RankHistogram
from dacore.diagnostics.clustering import Clustering
from dacore.diagnostics.forecast_skill import ForecastSkill
from dacore.diagnostics.ensemble import EnsembleForecast, Members
from dacore.diagnostics.effective_size import EffectiveSize
from dacore.diagnostics.observation_impact import ObservationImpact
from dacore.diagnostics.dfs import Dfs
from dacore.diagnostics.desroziers import Desroziers
from dacore.diagnostics.withheld import Withheld
from dacore.diagnostics.lyapunov import Lyapunov
from dacore.diagnostics.network import NetworkChoice
