"""A user's program, written against aqmopt 0.1.0. Every later release must still run it.

    python program.py        # from any folder, with `aqmopt` on PATH

It works on a temporary copy of stored/, prints a line for each item that fails and then
"N of M hold", and exits with 1 on any failure. recorded.json holds what 0.1.0 gave.

New names, optional parameters, optional fields, flags and JSON keys are allowed. Numbers must
agree to 1e-6. Wording and a search's effort (LOOSE) may change, but must keep their key and type.
A device's settings and figures (CORRECTABLE) may be corrected: their exit status, keys and types
stay.

`--record` writes recorded.json for a new release's fixture. It never replaces an existing one.
"""

import csv
import inspect
import json
import math
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import tomllib
import warnings
from contextlib import closing
from functools import partial
from pathlib import Path

HERE = Path(__file__).resolve().parent
RECORDED = HERE / "recorded.json"
TOLERANCE, FLOOR = 1e-6, 1e-12  # Relative; absolute, for values that are 0 but for rounding.
LONGEST = 12  # Of a longer list of numbers, only this many are kept.
LOOSE = {
    *("evaluations", "stages", "gap", "versions", "fingerprint", "format", "left_out"),
    *("explanation", "conclusion", "notes", "warnings", "approximations", "unverified", "config"),
}
CORRECTABLE = re.compile(r"aqmopt tune|resume tune/|export (tune|plain|compare|sweep)/")
MARK = 987_654  # Put into a stored search, to tell a resumed run from one that started again.
COMMANDS = [
    "run",
    "compare",
    "solve",
    "simulate",
    "tune",
    "trace",
    "export",
    "examples",
    "metrics",
    "schema",
]
DEVICES = ["linux", "ns3", "dpdk", "sonic", "cisco", "juniper"]
ATTRIBUTES = {
    "Solution": "metrics scenarios left_out",
    "Simulation": "metrics stderr packets seed warnings",
    "RunResult": "feasible verdict objective policy metrics scenarios evaluations bound gap stages "
    "explanation left_out replay baseline error",
    "Comparison": "candidates best winners conclusion baseline feasible",
    "TradeOff": "fronts baseline feasible",
    "Sweep": "points feasible",
}
QUEUE = {"capacity": 8, "arrivals": {"rate": 0.9}, "service": {"dist": "deterministic", "mean": 1}}
RED = {"dropping": {"kind": "red", "min_th": 2, "max_th": 7, "max_p": 0.2}}
FIXED = {"queue": QUEUE, "policy": RED}
STORED_TUNE = ("--rate", "10 Mbit/s", "--trace", "trace.csv", "--buffer", "40")
STORED_TUNE += ("--target", "loss_ratio <= 2%", "--device", "linux")


# ---- Recording and comparing


def plain(value, key=""):
    """Return `value` as it is recorded."""
    if key in LOOSE:
        number = isinstance(value, int | float) and not isinstance(value, bool)
        return {"$type": "number" if number else type(value).__name__.replace("tuple", "list")}
    if isinstance(value, dict):
        return {name: plain(entry, name) for name, entry in value.items()}
    if isinstance(value, set):
        return {"$includes": sorted(value)}
    if isinstance(value, list | tuple):
        if len(value) >= LONGEST and all(isinstance(entry, int | float) for entry in value):
            return {"$starts": list(value[:LONGEST])}
        return [plain(entry) for entry in value]
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value


def outline(value, key=""):
    """Return the keys and types of a recorded value, for an item whose figures may be corrected."""
    if key in ("exit", "$includes", "$type"):
        return value
    if isinstance(value, dict) and key not in ("settings", "policy"):
        return {name: outline(entry, name) for name, entry in value.items()}
    if value is None or type(value) in (int, float):  # An undefined figure is None.
        return "number"
    return type(value).__name__


def differences(old, new, place=""):
    """Yield each way in which `new` breaks what `old` recorded."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, entry in old.items():
            if key not in new:
                yield f"{place}.{key} is gone"
            elif key == "$includes":
                yield from (f"{place}: {name} is gone" for name in entry if name not in new[key])
            elif key == "in_order":  # More may follow.
                yield from differences(entry, new[key][: len(entry)], f"{place}.{key}")
            elif key == "required":  # Fewer may be.
                yield from (
                    f"{place}: {name} is now required" for name in set(new[key]) - set(entry)
                )
            else:
                yield from differences(entry, new[key], f"{place}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
    elif type(old) in (int, float) and type(new) in (int, float):
        if not math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=FLOOR):
            yield f"{place} was {old!r}, is {new!r}"
    elif type(old) is not type(new) or old != new:
        yield f"{place} was {old!r:.100}, is {new!r:.100}"


# ---- The command line


def call(*arguments):
    return subprocess.run(
        [COMMAND, *arguments], capture_output=True, encoding="utf-8", timeout=600, check=False
    )


def strict(text):
    def refuse(word):
        raise ValueError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


def command(*arguments):
    done = call(*arguments, "--json")
    if not done.stdout:
        raise RuntimeError(f"exit status {done.returncode}: {done.stderr.strip()[-300:]}")
    return {"exit": done.returncode, "json": strict(done.stdout)}


def refusal(*arguments):
    done = call(*arguments)
    return {"exit": done.returncode, "stdout": done.stdout, "traceback": "Traceback" in done.stderr}


def flags(*name):
    done = call(*name, "--help")
    lines = re.findall(r"^ {1,4}(-[\w-]+(?:, -[\w-]+)*)", done.stdout, re.MULTILINE)
    return {"exit": done.returncode, "flags": {flag for line in lines for flag in line.split(", ")}}


def first_words(*arguments):
    return {line.split()[0] for line in call(*arguments).stdout.splitlines() if line.strip()}


def saved(folder):
    """Return what a script finds in a results folder."""
    folder = Path(folder)
    with (folder / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    return {
        "files": {path.name for path in folder.iterdir()} - {".progress"},
        "result": strict((folder / "result.json").read_text("utf-8")),
        "columns": set(rows[0]),
        "rows": [[row["feasible"], float(row["objective"] or 0)] for row in rows],
    }


def command_into(folder, *arguments):
    answer = command(*arguments, "--out", folder)
    found = saved(folder)
    stamp = {key: found["result"][key] for key in ("format", "seed", "versions", "fingerprint")}
    same = answer["json"].items() <= found["result"].items()
    return answer | found | {"result": stamp, "result_is_the_document": same}


# ---- The Python API


def public_name(name):
    thing = getattr(aqmopt, name)
    facts = {"listed": name in aqmopt.__all__}
    if inspect.isfunction(thing):
        every = inspect.signature(thing).parameters.values()
        named = [p for p in every if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        return facts | {
            "in_order": [p.name for p in named if p.kind is p.POSITIONAL_OR_KEYWORD],
            "keywords": {p.name for p in named},
            "required": [p.name for p in named if p.default is p.empty],
        }
    if not inspect.isclass(thing):
        return facts | {"type": type(thing).__name__}
    kinds = {"ValueError": ValueError, "Exception": Exception, "UserWarning": UserWarning}
    kinds |= {key: getattr(aqmopt, key) for key in aqmopt.__all__}
    facts["is_a"] = {k for k, v in kinds.items() if inspect.isclass(v) and issubclass(thing, v)}
    if fields := getattr(thing, "model_fields", None):
        facts["fields"] = set(fields)
        facts["required"] = [key for key, field in fields.items() if field.is_required()]
    return facts


def result_of(function, *arguments, **keywords):
    result = getattr(aqmopt, function)(*arguments, **keywords)
    kind = next(name for name in ATTRIBUTES if isinstance(result, getattr(aqmopt, name)))
    frame = result.to_frame()
    return {
        "class": kind,
        "attributes": {name for name in ATTRIBUTES[kind].split() if hasattr(result, name)},
        "json": strict(json.dumps(result.to_dict())),
        "columns": set(map(str, frame.columns)),
        "rows": len(frame),
    }


def typed_config():
    a, exponential = aqmopt, partial(aqmopt.Duration, dist="exponential")
    return a.Config(
        queue=a.Queue(
            capacity=5,
            arrivals=a.Arrivals(rate=0.5, batch=[0.8, 0.2]),
            service=a.Duration(dist="empirical", values=[0.5, 1.5], weights=[3, 1]),
            power=a.Power(busy=60, idle=45, sleep=0.5, setup=70, wakeup_energy=20),
            breakdowns=a.Breakdowns(rate=0.01, repair=exponential(mean=2)),
        ),
        policy=a.Policy(
            dropping=a.Dropping(kind="table", d=[0, 0, 0.1, 0.2]),
            renovation=a.Renovation(q=[0.9, 0.1], option=2),
            idle=a.Idle(
                kind="multiple_vacation", vacation=exponential(mean=1), visit=a.Visit(max_packets=3)
            ),
        ),
        transient=a.Transient(initial=1, times=[2.0]),
        output=a.Output(metrics=["loss_ratio", "mean_wait", "mean_power", "mean_in_system"]),
    )


def typed_search():
    a = aqmopt
    return a.Config(
        queue=QUEUE,
        policy=a.Policy(dropping=a.Dropping(limit=a.Range(min=1, max=8))),
        goal=a.Goal(minimize="mean_wait", targets=["loss_ratio <= 12%"]),
        scenarios=[a.Scenario(name="quiet", load=0.5), a.Scenario(name="peak", load=1, weight=2)],
        search=a.Search(method="pso", seed=2),
        output=a.Output(metrics=["loss_ratio"]),
    )


def typed_slotted():
    demands = [aqmopt.Demand(length=n, volume=n, probability=0.5) for n in (1, 2)]
    queue = {"waiting_places": 2, "volume_limit": 4, "arrival_probabilities": [0.3]}
    return aqmopt.Config(slotted_queue=aqmopt.SlottedQueue(**queue, demands=demands))


def typed_link():
    link = aqmopt.Link(rate="100M", buffer="30 kB", load="90%", packet_size="1500 B")
    return aqmopt.Config(link=link, policy=RED)


def many(**tables):
    return aqmopt.solve_many({"queue": QUEUE}, **tables).to_dict("list")


def raised(config):
    try:
        aqmopt.solve(config)
    except aqmopt.InputError as error:
        kinds = {kind.__name__ for kind in type(error).__mro__} & set(aqmopt.__all__)
        return {"is_a": kinds, "key": error.key, "reason": bool(error.reason)}
    return "nothing was raised"


def warned():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        aqmopt.solve({"queue": QUEUE, "policy": {"renovation": {"q": [0.5, 0.4999]}}})
    return any(issubclass(each.category, aqmopt.AqmoptWarning) for each in caught)


# ---- The stored folders


def marked_copy(name):
    """Copy a stored folder, with a mark in each finished search. Return the copy's name."""
    copy = shutil.copytree(name, f"resumed-{name}")
    for file in Path(copy).glob(".progress/*/*.json"):
        records = json.loads(file.read_bytes())
        file.write_text(json.dumps([record | {"evaluations": MARK} for record in records]))
    return copy


def resumed(name, function=None, *arguments):
    """Repeat the run that wrote the folder, from Python if `function` is given."""
    folder = marked_copy(name)
    if function:
        answer = {"json": getattr(aqmopt, function)(f"{name}.toml", out=folder).to_dict()}
    else:
        answer = command(*arguments, "--out", folder)
    reused = len(re.findall(rf'"evaluations": {MARK}, "(?!objective)', json.dumps(answer["json"])))
    return answer | {"searches_reused": reused, "files": saved(folder)["files"]}


def without_progress():
    folder = shutil.copytree("sweep", "bare", ignore=shutil.ignore_patterns(".progress"))
    return aqmopt.run("sweep.toml", out=folder).to_dict()


def stored_study():
    """Add a search to the stored database, and see that the old study is still whole."""
    aqmopt.run("optuna.toml", seed=4)
    with closing(sqlite3.connect("study.db")) as database:
        query = "select count(*) from trials group by study_id order by study_id"
        counts = [count for (count,) in database.execute(query)]
    return {"trials_of_the_stored_study": counts[0], "has_a_new_study": len(counts) > 1}


def stored_policy(file):
    return aqmopt.solve(file, metrics=["loss_ratio", "mean_wait"]).to_dict()


# ---- The list


def items(names):
    """Yield each item's title and the function that observes it."""
    for name in names:
        yield f"name {name}", partial(public_name, name)
    yield "flags of aqmopt", flags
    for name in COMMANDS:
        yield f"flags of {name}", partial(flags, name)

    few = ["loss_ratio", "mean_wait"]
    curve = {"minimize": ["mean_queue_length", "loss_ratio"], "targets": ["loss_ratio <= 20%"]}
    sleeper = tomllib.loads(Path("optuna.toml").read_text("utf-8"))
    curve_config = sleeper | {"search": {"points": 2}}
    curve_config["goal"] = curve | {"minimize": ["mean_power", "mean_wait"]}
    yield "solve(dict)", partial(result_of, "solve", FIXED)
    yield "solve(example)", partial(result_of, "solve", "fixed-red", metrics=few)
    yield "solve(typed queue)", lambda: result_of("solve", typed_config())
    yield "solve(typed link)", lambda: result_of("solve", typed_link(), metrics=few)
    yield "solve(typed slotted)", lambda: result_of("solve", typed_slotted(), metrics=few[:1])
    yield (
        "simulate(seed)",
        partial(result_of, "simulate", FIXED, packets=20000, seed=1, metrics=few),
    )
    yield "run(typed search)", lambda: result_of("run", typed_search())
    yield "run(sweep)", partial(result_of, "run", Path("sweep.toml"), workers=1)
    yield "run(trade-off)", partial(result_of, "run", curve_config)
    yield "compare()", partial(result_of, "compare", "compare.toml", seed=1, method="auto")
    yield "solve_many(d)", partial(many, d=[[0, 0, 0.1, 0.5], [0, 0, 0, 0]])
    yield "solve_many(q)", partial(many, q=[[0.9, 0.1], [0.5, 0.5]], metrics=few)
    yield "solve_many(keep)", partial(many, keep=[[0, 1, 2, 2], [0, 1, 1, 1]])
    yield "examples()", lambda: {name for name, path in aqmopt.examples().items() if path.is_file()}
    yield "plot()", lambda: hasattr(aqmopt.solve(FIXED).plot(), "savefig")
    yield "InputError", partial(raised, {"queue": QUEUE | {"capacity": "many"}})
    yield "LimitError", partial(raised, {"queue": QUEUE | {"capacity": 10**15}})
    overloaded = QUEUE | {"capacity": "inf", "load": 1.5}
    yield "UnstableQueueError", partial(raised, {"queue": overloaded})
    yield "AqmoptWarning", warned

    Path("fixed.json").write_text(json.dumps(FIXED))
    Path("missed.json").write_text(json.dumps(FIXED | {"goal": {"targets": ["loss_ratio <= 1%"]}}))
    link = ("--rate", "12M", "--trace", "trace.csv", "--buffer", "10", "--device", "cisco")
    metrics = ("--metrics", ",".join(few))
    yield "aqmopt solve", partial(command, "solve", "fixed.json", *metrics)
    simulate = ("simulate", "fixed.json", "--packets", "2e4", "--seed", "1", *metrics)
    yield "aqmopt simulate", partial(command, *simulate)
    yield "aqmopt run", partial(command_into, "a", "run", "plain.toml", "--seed", "1", *metrics)
    yield "aqmopt run, target missed", partial(command_into, "b", "run", "missed.json", *metrics)
    yield "aqmopt compare", partial(command_into, "c", "compare", "compare.toml", *metrics)
    yield "aqmopt tune", partial(command_into, "d", "tune", *link, "--target", "loss_ratio <= 3%")
    yield "aqmopt trace", partial(command, "trace", "trace.csv", "--rate", "12M")
    yield "aqmopt examples", lambda: set(command("examples")["json"]["examples"])
    yield "aqmopt metrics", partial(first_words, "metrics")
    yield "aqmopt metrics --slotted", partial(first_words, "metrics", "--slotted")
    yield "aqmopt schema", lambda: set(strict(call("schema").stdout)["properties"])
    yield "aqmopt --version", lambda: call("--version").stdout.split()[-1] == aqmopt.__version__
    yield "bad input", partial(refusal, "solve", "missing.toml", "--json")
    yield "another's folder", partial(refusal, "run", "sweep.toml", "--out", "plain")

    for device in DEVICES:
        yield f"export tune/ to {device}", partial(command, "export", "tune", "--device", device)
    linux = ("--device", "linux", "--rate", "10M", "--interface", "eth1")
    yield "export plain/", partial(command, "export", "plain", *linux)
    yield "export compare/", partial(command, "export", "compare", "--candidate", "red", *linux)
    yield "export sweep/", partial(command, "export", "sweep/policies/1-policy.toml", *linux)
    yield "export optuna/ is refused", partial(refusal, "export", "optuna", *linux)
    for name in ("plain", "optuna", "compare", "tune"):
        yield f"solve {name}/policy.toml", partial(stored_policy, f"{name}/policy.toml")
    yield (
        "replay tune/policy.toml",
        lambda: aqmopt.simulate("tune/policy.toml", metrics=few).metrics,
    )
    yield "run sweep/config.toml", lambda: aqmopt.run("sweep/config.toml").to_dict()
    yield "open study.db", stored_study
    yield "resume interrupted/", partial(resumed, "interrupted", None, "run", "interrupted.toml")
    yield "resume tune/", partial(resumed, "tune", None, "tune", *STORED_TUNE)
    yield "resume compare/", partial(resumed, "compare", "compare")
    for name in ("plain", "sweep", "optuna"):
        yield f"resume {name}/", partial(resumed, name, "run")
    yield "resume sweep/ without .progress", without_progress


def unpack(place):
    """Copy stored/. Release 0.1.0 wrote the trace's absolute path; put one back."""
    shutil.copytree(HERE / "stored", place, copy_function=shutil.copyfile)
    for folder, _, _ in os.walk(place):
        Path(folder).chmod(0o700)
    for file in place.glob("tune/*.toml"):
        file.write_text(file.read_text("utf-8").replace("@STORED@", place.as_posix()), "utf-8")


def main():
    recording = sys.argv[1:] == ["--record"]
    if recording and RECORDED.exists():
        sys.exit("recorded.json exists. What a release gave is never recorded again.")
    recorded = {} if recording else json.loads(RECORDED.read_text("utf-8"))
    names = [title[5:] for title in recorded if title.startswith("name ")]
    warnings.simplefilter("ignore")
    held = 0
    with tempfile.TemporaryDirectory() as temporary:
        unpack(place := Path(temporary).resolve() / "stored")
        os.chdir(place)
        observers = dict(items(aqmopt.__all__ if recording else names))
        if recording:
            recorded = {title: plain(observe()) for title, observe in observers.items()}
            lines = (f"{json.dumps(title)}: {json.dumps(seen)}" for title, seen in recorded.items())
            RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
            os.chdir(HERE)
            return print(f"{len(recorded)} recorded")
        titles = list(observers | recorded)
        for title in titles:
            try:
                pair = recorded[title], plain(observers[title]())
                faults = list(
                    differences(*map(outline, pair) if CORRECTABLE.match(title) else pair)
                )
            except Exception as error:  # noqa: BLE001  (Any error is this item's failure.)
                faults = [f"{type(error).__name__}: {error}"]
            held += not faults
            if faults:
                more = f" (and {len(faults) - 3} more)" * (len(faults) > 3)
                print(f"FAILS {title}: {'; '.join(faults[:3])}{more}", flush=True)
        os.chdir(HERE)
    print(f"{held} of {len(titles)} hold")
    return 0 if held == len(titles) else 1


def use_the_commands_python():
    """Start again under the Python that `aqmopt` was installed for, if this one lacks it."""
    beside = shutil.which("python", path=str(Path(COMMAND).resolve().parent))
    if beside and not os.environ.get("RELEASE_PROGRAM_RESTARTED"):
        environment = os.environ | {"RELEASE_PROGRAM_RESTARTED": "1"}
        sys.exit(subprocess.call([beside, __file__, *sys.argv[1:]], env=environment))
    print("FAILS import aqmopt\n0 of 1 hold")
    sys.exit(1)


if __name__ == "__main__":
    if (COMMAND := shutil.which("aqmopt")) is None:
        print("FAILS aqmopt is not on PATH\n0 of 1 hold")
        sys.exit(1)
    COMMAND = str(Path(COMMAND).absolute())
    try:
        import aqmopt
    except ImportError:
        use_the_commands_python()
    sys.exit(main())
