"""The users' functions on which an experiment's results rest."""

from experiments.config.experiment import Experiment
from solvers.model.families.base import family_of
from solvers.model.plugins.base import Plugin
from solvers.model.plugins.loaded import plugins_behind


def plugins_of(experiment: Experiment) -> list[Plugin]:
    """Return the plugins that the experiment uses or reports, at any point of a sweep."""
    families, metrics = set[str](), set[str]()
    for point in experiment.points or [experiment]:
        tables = [point.policy, point.baseline or {}, *point.candidates.values()]
        families.update(family_of(table).name for table in tables)
        # A link's device and trace are reported in full, whatever [output] names.
        is_chosen = point.metrics and not point.link
        metrics.update(point.metrics or () if is_chosen else point.known_metrics)
        metrics.update(point.goal_metrics, dict(point.matched))
    return plugins_behind(families, metrics)
