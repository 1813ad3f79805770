"""Run the files that --plugin names. Nothing else ever runs a user's code. It imports late."""

import io
import re
import sys
import tokenize
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType

from typer import Context

from aqmopt.cli.streams import printing_to_standard_error, warn

UNKNOWN = "\N{REPLACEMENT CHARACTER}"
SAVE_AS_UTF_8 = "Save the file as UTF-8."


def load_plugins(context: Context, files: Sequence[Path] | None) -> None:
    """Run each file, and keep what it adds until the command ends."""
    if files:
        context.with_resource(_loaded(files))


@contextmanager
def _loaded(files: Sequence[Path]) -> Iterator[None]:
    from solvers.model.plugins.loaded import add_plugin, loaded_plugins, only_plugins

    with printing_to_standard_error(), only_plugins(loaded_plugins()), ExitStack() as stack:
        for file in {file.resolve(): file for file in files}.values():
            before = loaded_plugins()
            _run(file, stack)
            after = loaded_plugins()
            if after == before:
                warn(f"{file} adds nothing. Use @aqmopt.dropping_family or @aqmopt.metric in it.")
            for each in before:
                if each not in after:
                    warn(f"{file} replaces the {each.noun} {each.name!r} of an earlier file.")
            for each in after:
                if each not in before:
                    add_plugin(replace(each, file=file.name))
        yield


def _source(file: Path) -> str:
    """Return the file's text as Python reads it, or else as a config is read."""
    from experiments.text.encodings import decoded
    from solvers.base.errors import PluginError

    try:
        content = file.read_bytes()
    except OSError as error:
        reason = f"cannot read {file}: {error.strerror}. Give the path of a Python file."
        raise PluginError(reason, "--plugin") from None
    if b"\0" not in content:
        with suppress(SyntaxError, UnicodeDecodeError):
            return decode_source(content)
    if (text := decoded(content)) is None:
        raise PluginError(f"{file} is not text. Give the path of a Python file.", "--plugin")
    text, unknown = re.subn("[\ud800-\udfff]", UNKNOWN, text)
    with suppress(SyntaxError, tokenize.TokenError):  # Compiling it will tell.
        for token in tokenize.generate_tokens(io.StringIO(text).readline) if unknown else ():
            if token.type != tokenize.COMMENT and UNKNOWN in token.string:
                reason = f"line {token.start[0]} of {file} is not in a Unicode encoding."
                raise PluginError(f"{reason} {SAVE_AS_UTF_8}", "--plugin")
    return text


def _run(file: Path, stack: ExitStack) -> None:
    from solvers.base.errors import PluginError
    from solvers.model.plugins.base import described

    source = _source(file)
    # Under its own name, a file such as random.py would stand in for another module.
    name = "aqmopt_plugin_" + re.sub(r"\W", "_", file.stem)
    sys.modules[name] = module = ModuleType(name)
    module.__file__ = str(file.absolute())
    stack.callback(setattr, sys, "path", sys.path)
    sys.path = [*sys.path, str(file.resolve().parent)]  # For the files beside it.
    try:
        exec(compile(source, str(file), "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        line = f"line {error.lineno} of " if error.lineno else ""
        reason = f"{line}{error.filename or file} is not valid Python: {error.msg}."
        if re.search("null bytes|utf-8|encoding", error.msg, re.IGNORECASE):  # Of an import.
            reason = f"a file that {file} imports cannot be read: {error}. {SAVE_AS_UTF_8}"
        raise PluginError(reason, "--plugin") from None
    except (Exception, SystemExit) as error:  # noqa: BLE001
        raise PluginError(f"loading {file} raised {described(error)}", "--plugin") from None
    finally:  # What cannot be imported is pickled whole, and so reaches a worker.
        sys.modules.pop(name, None)
