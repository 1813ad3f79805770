import pytest

from experiments.traces.options import TraceOptions
from experiments.traces.read import read_trace


@pytest.fixture(scope="session")
def read_files(tmp_path_factory):
    """Read the trace whose files hold these bytes or texts."""
    folder = tmp_path_factory.mktemp("traces")

    def read(*contents, **options):
        paths = [folder / f"part{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(paths, TraceOptions(**options))

    return read
