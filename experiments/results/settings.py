"""What `export` and `check` return: a device's setting, with its figures."""

from dataclasses import asdict, dataclass

from experiments.config.experiment import Experiment
from experiments.links.results import DeviceResult
from experiments.results.types import FrameRow, Result, TargetCheck
from experiments.text.documents import Document, strict
from solvers.model.metrics.base import Metrics


@dataclass(frozen=True, slots=True, kw_only=True)
class Export:
    """What `aqmopt export` gives."""

    experiment: Experiment
    policy: Document  # The one that was translated.
    device: DeviceResult
    checks: list[TargetCheck]
    original: Metrics  # Of the run's own policy, without the device.
    notes: list[str]
    warnings: list[str]
    findings: list[str]  # Their codes. The notes have their words.

    @property
    def feasible(self) -> bool:
        return all(check.met for check in self.checks)

    def to_dict(self) -> Document:
        """Return the document that `--json` prints."""
        document = {
            "feasible": self.feasible,
            "policy": self.policy,
            "targets": [check.to_dict() for check in self.checks],
            "metrics": self.device.metrics,
            "original": self.original,
            "device": asdict(self.device),
            "seconds": self.experiment.link is not None,
            "notes": self.notes,
            "warnings": self.warnings,
            "findings": self.findings,
        }
        return dict(strict(document))


@dataclass(frozen=True, kw_only=True)
class Check(Result):
    """What `aqmopt check` gives. A value ± 1.96 times its `stderr` is a 95% interval."""

    setting: Document  # As it was read.
    metrics: Metrics
    stderr: Metrics
    metrics_from: str  # "replay", "simulation" or "exact".
    packets: int  # Those that were sent.
    checks: list[TargetCheck]
    warnings: list[str]
    notes: list[str]

    @property
    def feasible(self) -> bool:
        return all(check.met for check in self.checks)

    def _document(self) -> Document:
        names = ("metrics", "stderr", "setting", "metrics_from", "packets", "warnings", "notes")
        verdict = {"feasible": self.feasible, "targets": [each.to_dict() for each in self.checks]}
        return (verdict if self.checks else {}) | {name: getattr(self, name) for name in names}

    def rows(self) -> list[FrameRow]:
        return [self._columns(self.metrics) | self._columns(self.stderr, "stderr.")]
