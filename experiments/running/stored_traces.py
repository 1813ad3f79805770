"""How a results folder refers to its traces. It keeps a copy of one that came through a pipe."""

import gzip
from pathlib import Path

from experiments.config.experiment import Experiment
from experiments.config.paths import trace_place, unicode_name, with_traces
from experiments.text.documents import Document, toml_text
from experiments.traces.options import LIST_KEYS, TEXT_KEYS
from experiments.traces.trace import Trace, is_stream

PIPED_TRACE = "trace.csv.gz"
ALREADY_APPLIED = (*TEXT_KEYS, *LIST_KEYS, "direction", "packet_size")  # To the packets of a copy.
ROWS_AT_ONCE = 100_000


class StoredTraces:
    def __init__(self, experiment: Experiment, stage: Path, folder: Path) -> None:
        """Write any copy into `stage`, whose files are about to move to `folder`."""
        files = {path: path for path in experiment.trace_paths}  # Where each will be, and is now.
        traces = [point.link.trace for point in experiment.points or [experiment] if point.link]
        self._copy = ""
        if any(map(is_stream, files)) and len({each and each.digest for each in traces}) == 1:
            assert traces[0] is not None
            _write_packets(traces[0], stage / PIPED_TRACE)
            files = {(folder / PIPED_TRACE).absolute(): stage / PIPED_TRACE}
            self._copy = str(*files)
        self.places = dict(trace_place(path, now, folder) for path, now in files.items())

    def toml(self, config: Document) -> str:
        """Return a config as the text to store."""
        if self._copy:
            link = {k: value for k, value in config["link"].items() if k not in ALREADY_APPLIED}
            config = config | {"link": link | {"trace": self._copy}}
        return toml_text(with_traces(config, unicode_name))


def _write_packets(trace: Trace, path: Path) -> None:
    with gzip.GzipFile(path, "wb", compresslevel=1, mtime=0) as file:
        file.write(b"time_s,bytes\n")
        for start in range(0, trace.packets, ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            rows = zip(trace.times[part].tolist(), trace.lengths[part].tolist(), strict=True)
            file.write("".join(f"{time!r},{size:.0f}\n" for time, size in rows).encode())
