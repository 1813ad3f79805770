"""The copy that a results folder keeps of a piped trace, which cannot be read again.

It holds only times and lengths, so what the headers showed is kept in a file beside it.
"""

import gzip
import json
from dataclasses import asdict, replace
from pathlib import Path

from experiments.traces.trace import Trace, TraceFinding

PIPED_TRACE, PIPED_FINDINGS = "trace.csv.gz", "trace-findings.json"
ROWS_AT_ONCE = 100_000


def write_copy(trace: Trace, folder: Path, format_number: int) -> None:
    with gzip.GzipFile(folder / PIPED_TRACE, "wb", compresslevel=1, mtime=0) as file:
        file.write(b"time_s,bytes\n")
        for start in range(0, trace.packets, ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            rows = zip(trace.times[part].tolist(), trace.lengths[part].tolist(), strict=True)
            file.write("".join(f"{time!r},{size:.0f}\n" for time, size in rows).encode())
    # That one depends on the link's rate, and is looked for again.
    findings = [asdict(each) for each in trace.findings if each.code != "after_link"]
    known = {"digest": trace.digest, "is_split": trace.is_split, "findings": findings}
    (folder / PIPED_FINDINGS).write_text(json.dumps({"format": format_number} | known), "utf-8")


def with_first_findings(trace: Trace, path: Path) -> Trace:
    """Return the trace from `path` with the findings of its original, if it is such a copy."""
    try:
        known = json.loads(path.with_name(PIPED_FINDINGS).read_bytes())
        if known["digest"] != trace.digest:
            return trace
        findings = tuple(TraceFinding(**each) for each in known["findings"])
        return replace(trace, is_split=bool(known["is_split"]), findings=findings)
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return trace
