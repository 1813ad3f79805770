"""Rules of the code that `lint-imports` cannot see."""

import ast
import re
import sys
import tomllib
from collections import defaultdict
from importlib.metadata import packages_distributions

import pytest

import aqmopt
from experiments.devices.base import DEVICES
from optimizer.judges.base import JUDGES
from solvers.model.disciplines.base import DISCIPLINES
from solvers.model.families.base import FAMILIES
from solvers.model.metrics.base import METRICS
from tests.support import PACKAGES, ROOT
from tests.support.reference import load_cases

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def nodes(*kinds):
    return [
        (name, n) for name, tree in MODULES.items() for n in ast.walk(tree) if isinstance(n, kinds)
    ]


def imported():
    for module, node in nodes(ast.Import, ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from ((module, prefix + alias.name) for alias in node.names)


def test_no_other_code_imports_an_entry_of_a_registry():
    own = {
        entry.__module__
        for each in (FAMILIES, DISCIPLINES, DEVICES, JUDGES)
        for entry in each.values()
    }
    own |= {m for m, call in nodes(ast.Call) if ast.unparse(call.func).endswith("METRICS.add")}
    assert [
        (module, name) for module, name in imported() if own & {name, name.rpartition(".")[0]}
    ] == []


def test_no_other_code_names_a_family_its_keys_or_a_device():
    owners = {
        name: entry.__module__ for each in (FAMILIES, DEVICES) for name, entry in each.items()
    }
    owners |= {key: f.__module__ for f in FAMILIES.values() for key in f.parameters() if "_" in key}
    # Drop counters are named after their sources, a discipline names the family that stands for
    # it, and "table" is also a method of every family.
    allowed = {"solvers.model.disciplines.device_red", "solvers.model.families.base"}
    allowed |= {each.__module__ for each in DISCIPLINES.values()}
    found = {
        (module, node.value)
        for module, node in nodes(ast.Constant)
        if owners.get(node.value, module) != module and not module.startswith("experiments.devices")
    }
    found -= {(family.__module__, family.contains) for family in FAMILIES.values()}
    assert {each for each in found if each[0] not in allowed} == set()


def test_no_other_code_keeps_a_list_of_metrics():
    lists = {
        module
        for module, node in nodes(ast.Tuple, ast.List, ast.Set)
        if sum(
            getattr(entry, "value", None) in METRICS
            for entry in node.elts
            if isinstance(entry, ast.Constant)
        )
        > 2
    }
    assert lists <= {"solvers.slotted.solve"}  # The figures whose error `grid_error` estimates.


def test_a_name_has_one_meaning():
    """Only the public names repeat: each config table is named after the model that it makes."""
    homes = defaultdict(set)
    for module, tree in MODULES.items():
        for node in tree.body:
            targets = getattr(node, "targets", [getattr(node, "target", node)])
            for target in (each for one in targets for each in getattr(one, "elts", [one])):
                homes[getattr(target, "name", getattr(target, "id", "_"))].add(module)
    repeated = {name for name, modules in homes.items() if len(modules) > 1 and name[0] != "_"}
    assert repeated <= {*aqmopt.__all__, "KERNEL"}  # Each file of packets/disciplines has one.


def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = project["dependencies"] + project["optional-dependencies"]["distributed"]
    declared = {word.lower() for line in lines for word in re.findall(r"[A-Za-z][\w.-]+", line)}
    tops = {name.partition(".")[0] for _, name in imported()} - {
        *PACKAGES,
        *sys.stdlib_module_names,
        "compression",  # In the standard library from Python 3.14.
    }
    known = packages_distributions()
    assert {known[top][0].lower().replace("_", "-") for top in tops} - declared == set()


@pytest.mark.parametrize("file", sorted((ROOT / "tests" / "data").iterdir()), ids=lambda f: f.stem)
def test_every_reference_case_names_its_source(file):
    assert all(case["source"] for case in load_cases(file.stem))
