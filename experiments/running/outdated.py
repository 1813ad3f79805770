"""Release 0.1.0 printed other lines for a device, and left its shaper out of the figures.

A search that it stored is kept, but its policy is translated and judged again.
"""

import json
from dataclasses import asdict, replace

from experiments.results.types import RunResult
from experiments.running.tasks import LINK_KEY, Task, run_task

OLD_SEARCH = (
    "This policy was found by aqmopt 0.1.0, which tried fewer kinds of queue. Its lines and "
    "figures are new. To search again, choose another results folder."
)


def is_outdated(run: RunResult) -> bool:
    return bool(run.link and run.link.device and "byte_loss_ratio" not in run.link.device.metrics)


def renewed_record(task: Task, run: RunResult) -> bytes | None:
    """Return the record of the stored policy today, or None if it needs a new search."""
    (fields,) = json.loads(run_task(replace(task, template=run.policy, alone=False)))
    if fields.get("error") or fields["feasible"] != run.feasible:
        return None
    fields["evaluations"], fields["stages"] = run.evaluations, [*map(asdict, run.stages)]
    if run.evaluations > 1:
        fields[LINK_KEY]["notes"].insert(0, OLD_SEARCH)
    return json.dumps([fields]).encode()
