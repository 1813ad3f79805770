"""Every public name. `aqmopt` hands them out, and imports this module when first asked for one."""

from aqmopt.api import AqmoptWarning, compare, examples, run, simulate, solve, solve_many
from aqmopt.link_api import check, export, trace, tune
from aqmopt.plugin_api import dropping_family, metric
from experiments.config.schema import Config, Goal, Link, Output, Scenario, Search, Transient
from experiments.config.schema_discipline import Discipline
from experiments.config.schema_dropping import Dropping
from experiments.config.schema_model import (
    Arrivals,
    Breakdowns,
    Demand,
    Duration,
    Idle,
    Policy,
    Power,
    Queue,
    Renovation,
    SlottedQueue,
    Visit,
)
from experiments.config.values import Range
from experiments.links.describe import TraceReport
from experiments.results.settings import Check, Export
from experiments.results.types import (
    Comparison,
    Result,
    RunResult,
    Simulation,
    Solution,
    Sweep,
    TradeOff,
)
from experiments.text.versions import VERSION
from solvers.base.errors import (
    AccuracyError,
    AqmoptError,
    InputError,
    LimitError,
    ModelError,
    PluginError,
    UnstableQueueError,
    UnsupportedError,
)

__version__ = VERSION
# fmt: off
__all__ = [  # noqa: RUF022
    "run", "compare", "solve", "simulate", "solve_many", "examples", "__version__",
    "tune", "check", "trace", "export", "dropping_family", "metric",
    # Typed configs.
    "Arrivals", "Breakdowns", "Config", "Demand", "Discipline", "Dropping", "Duration", "Goal",
    "Idle", "Link", "Output", "Policy", "Power", "Queue", "Range", "Renovation", "Scenario",
    "Search", "SlottedQueue", "Transient", "Visit",
    # Results.
    "Check", "Comparison", "Export", "Result", "RunResult", "Simulation", "Solution", "Sweep",
    "TraceReport", "TradeOff",
    # Errors.
    "AccuracyError", "AqmoptError", "AqmoptWarning", "InputError", "LimitError", "ModelError",
    "PluginError", "UnstableQueueError", "UnsupportedError",
]
# fmt: on
