"""How a results folder refers to its traces. It keeps a copy of one that came through a pipe."""

from pathlib import Path

from experiments.config.experiment import FORMAT, Experiment
from experiments.config.paths import trace_place, unicode_name, with_traces
from experiments.text.documents import Document, toml_text
from experiments.traces.options import LIST_KEYS, TEXT_KEYS
from experiments.traces.piped import PIPED_TRACE, write_copy
from experiments.traces.trace import is_stream

ALREADY_APPLIED = (*TEXT_KEYS, *LIST_KEYS, "direction", "packet_size")  # To the packets of a copy.


class StoredTraces:
    def __init__(self, experiment: Experiment, stage: Path, folder: Path) -> None:
        """Write any copy into `stage`, whose files are about to move to `folder`."""
        files = {path: path for path in experiment.trace_paths}  # Where each will be, and is now.
        traces = [point.link.trace for point in experiment.points or [experiment] if point.link]
        self._copy = ""
        if any(map(is_stream, files)) and len({each and each.digest for each in traces}) == 1:
            assert traces[0] is not None
            write_copy(traces[0], stage, FORMAT)
            files = {(folder / PIPED_TRACE).absolute(): stage / PIPED_TRACE}
            self._copy = str(*files)
        self.places = dict(trace_place(path, now, folder) for path, now in files.items())

    def toml(self, config: Document) -> str:
        """Return a config as the text to store."""
        if self._copy:
            link = {k: value for k, value in config["link"].items() if k not in ALREADY_APPLIED}
            config = config | {"link": link | {"trace": self._copy}}
        return toml_text(with_traces(config, unicode_name))
