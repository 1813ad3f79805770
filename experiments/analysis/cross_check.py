"""Check a policy's exact figures against the simulator, which shares no mathematics with them."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from experiments.results.cases import Case
from experiments.results.types import Simulation
from experiments.results.wording import CONFIDENCE_FACTOR, as_number
from optimizer.judges.base import OVER_TIME
from solvers.base.errors import LimitError, UnsupportedError
from solvers.model.build import build_policy
from solvers.model.metrics.base import basic_metrics
from solvers.model.queue import Transient

Finding = Literal["agrees", "DISAGREES", "too rare to check", "inconclusive", "not checkable"]
PACKETS, SECOND_LOOK = 200_000, 2_000_000
ERRORS = 4.0  # Standard errors. Chance alone passes this about once in 4,000 figures.
SLACK = 1e-3  # Relative: a simulated quantile comes from a histogram.
VAGUE = 0.5  # An interval that is this wide, beside the value, confirms nothing.
UNSEEN_MARGIN = 1000  # Rare events come in bursts, so even hundreds that were due may be missed.
SIMULATOR_SHARE = 1000  # A report may spend this part of what the simulator allows on side events.


@dataclass(frozen=True, slots=True)
class CrossCheck:
    simulation: Simulation
    findings: dict[str, Finding]  # By metric.

    @property
    def warnings(self) -> list[str]:
        """Those of the simulation that bear on a checked metric."""
        return self.simulation.warnings_on(self.findings)


def cross_check(case: Case, names: list[str]) -> CrossCheck:
    """Simulate briefly, and at length where that leaves a question open."""
    for packets in (PACKETS, SECOND_LOOK):
        simulation = _simulate(case, names, packets)
        findings = _findings(case, simulation, names)
        if not {"DISAGREES", "inconclusive"} & set(findings.values()):
            break
    return CrossCheck(simulation, findings)


def compare_figure(
    exact: float, estimate: float, error: float, *, unreliable: bool, slack: float
) -> Finding:
    """Say what an estimate shows. NaN is undefined; an `unreliable` error may be too low."""
    if not math.isfinite(exact):
        return "DISAGREES" if math.isnan(exact) and math.isfinite(estimate) else "not checkable"
    if math.isnan(estimate):
        return "too rare to check"
    if estimate == 0 < exact:  # The error of a zero is a bound on what may have gone unseen.
        return "DISAGREES" if exact > UNSEEN_MARGIN * error else "too rare to check"
    if math.isnan(error):
        return "inconclusive"
    if abs(estimate - exact) > ERRORS * error + slack * abs(exact):
        return "inconclusive" if unreliable else "DISAGREES"
    if exact and CONFIDENCE_FACTOR * error > VAGUE * abs(exact):
        return "inconclusive"
    return "agrees"


def _simulate(case: Case, names: list[str], packets: int) -> Simulation:
    from solvers.simulation.checks import require_affordable

    experiment, start = case.experiment, None
    if case.run.metrics_from != "exact":
        raise UnsupportedError("this queue has no exact figures on this traffic.")
    known = experiment.known_metrics
    needs = {known[name].computation for name in basic_metrics(names, known)}
    if "transient" in needs:
        start = experiment.transient
    elif needs.intersection(OVER_TIME):
        start = replace(experiment.transient or Transient(), times=None)
    try:
        if case.queue:
            require_affordable(case.queue, build_policy(case.run.policy), SIMULATOR_SHARE * PACKETS)
    except LimitError:
        raise LimitError(
            "its vacations, repairs or phase changes are too many to simulate for a report. "
            "`aqmopt simulate` takes the time."
        ) from None
    # A discipline needs the link, whose packets have sizes.
    link = experiment.link if "discipline" in case.run.policy else None
    link = link and replace(link, trace=None, device=None)
    plain = replace(experiment, queue=case.queue, link=link, transient=start)
    seed = experiment.search.seed
    estimate = plain.judge.asking(names).simulate(case.run.policy, seed, packets)
    return Simulation(experiment=experiment, seed=seed, **vars(estimate))


def _findings(case: Case, simulation: Simulation, names: list[str]) -> dict[str, Finding]:
    grid_error = case.metrics.get("grid_error")
    return {
        name: compare_figure(
            as_number(case.metrics[name]),
            as_number(simulation.metrics.get(name)),
            as_number(simulation.stderr.get(name)),
            unreliable=bool(simulation.warnings_on([name])),
            slack=SLACK + (grid_error if isinstance(grid_error, float) else 0.0),
        )
        for name in names
    }
