"""Tune a link: search on the fitted model, then correct until the targets hold on the replay."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from experiments.link import Link
from optimizer.problem import QueueProblem, SearchSettings
from optimizer.search import SearchResult
from solvers.policy import Policy
from solvers.simulator import Estimate


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkResult:
    """Picklable."""

    search: SearchResult  # `feasible`, `objective` and `verdict` refer to the replay.
    # JSON-ready keys to merge into the run document: "link", "untuned" and "notes"; with a
    # trace, "replay" and "halves"; with a device, "device". `tune_text.show_link(console,
    # document)` prints them, in place of the usual table of targets.
    document: dict[str, Any]


def tune_link(
    link: Link,
    problem: QueueProblem,
    settings: SearchSettings,
    progress: Callable[[str, float], None] | None = None,
) -> LinkResult:
    """Return the best policy for the link, in place of `search(problem, settings, progress)`.

    An empty template (no `[policy]`) tries tail drop and RED. `problem` has one scenario,
    on `link.queue`, unless the link has neither a trace nor a device.
    """
    raise NotImplementedError


def simulate_link(link: Link, policy: Policy, *, packets: int, seed: int) -> Estimate:
    """Replay the link's trace, or simulate its traffic, under the device's RED if it has one."""
    raise NotImplementedError
