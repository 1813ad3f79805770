"""The Python API."""

import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import aqmopt
from tests.support.commands import SMALL_QUEUE, invoke, skip_report, small_queue, write_config
from tests.support.reference import load_cases

CONFIG = {"queue": SMALL_QUEUE}
TYPED_QUEUE = aqmopt.Queue(
    capacity=5,
    arrivals=aqmopt.Arrivals(rate=0.5),
    service=aqmopt.Duration(dist="exponential", mean=1),
)


def test_every_form_of_config_gives_the_command_lines_document(tmp_path):
    toml = write_config(tmp_path, CONFIG)
    (as_json := tmp_path / "config.json").write_text(json.dumps(CONFIG))
    from_numpy = SMALL_QUEUE | {"capacity": np.int64(5), "arrivals": {"rate": np.float32(0.5)}}
    forms = [toml, str(as_json), CONFIG, {"queue": from_numpy}, {"queue": TYPED_QUEUE}]
    expected = invoke("solve", toml, "--json").document
    for config in [*forms, aqmopt.Config(queue=TYPED_QUEUE)]:
        assert aqmopt.solve(config).to_dict() == expected


def test_run_takes_typed_objects_and_writes_only_when_told_where(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_report(monkeypatch)
    step = aqmopt.Dropping(kind="step", threshold=aqmopt.Range(min=1, max=5), p=1)
    config = aqmopt.Config(
        queue=TYPED_QUEUE,
        policy=aqmopt.Policy(dropping=step),
        goal=aqmopt.Goal(maximize={"throughput": 1, "mean_queue_length": -0.1}),
    )
    result = aqmopt.run(config, seed=1)
    profits = [0.5 * (1 - loss) - 0.1 * length for loss, length in map(small_queue, range(1, 6))]
    assert result.objective == pytest.approx(max(profits))
    assert result.to_frame().loc[0, "policy.dropping.threshold"] == np.argmax(profits) + 1
    assert not list(tmp_path.iterdir())
    assert aqmopt.run(config, seed=1, out="kept") == result == pickle.loads(pickle.dumps(result))
    assert (tmp_path / "kept" / "result.json").exists()


def test_the_callers_dict_is_left_as_it_was():
    config = CONFIG | {"policy": {"renovation": {"q": [0.3333, 0.3333, 0.3333]}}, "search": {}}
    before = json.dumps(config)
    with pytest.warns(aqmopt.AqmoptWarning, match="q sums to 0.9999") as caught:
        aqmopt.simulate(config, packets=200_000, seed=3)
    assert caught[0].filename == __file__
    assert json.dumps(config) == before


def test_errors_are_our_own_and_carry_their_key():
    with pytest.raises(aqmopt.InputError) as refusal:
        aqmopt.Queue(capacity=5, arrivals={"rate": "fast"}, service=TYPED_QUEUE.service)
    assert refusal.value.key == "arrivals.rate"
    with pytest.raises(aqmopt.UnstableQueueError):
        aqmopt.solve({"queue": SMALL_QUEUE | {"capacity": "inf", "load": 1.0}})
    with pytest.raises(aqmopt.InputError, match="not <object"):
        aqmopt.solve(object())


def test_only_the_public_names_are_reachable():
    assert dir(aqmopt) == sorted(aqmopt.__all__)
    assert all(hasattr(aqmopt, name) for name in aqmopt.__all__)
    assert not hasattr(aqmopt, "VERSION")


def test_a_notebook_shows_a_table_in_which_names_stay_text():
    config = CONFIG | {"candidates": {"<b>": {}}, "goal": {"minimize": "loss_ratio"}}
    page = aqmopt.run(config)._repr_html_()
    assert page.startswith("<table")
    assert "<b>" not in page
    assert page.count("&lt;b&gt;") == 2  # In its row and in the conclusion.


def test_solve_many_gives_a_row_for_each_table():
    limits = np.array([1.0, 2.25, 3.5, 5.0])
    tables = np.clip(np.arange(1, 6) - limits[:, None], 0, 1)
    config = CONFIG | {"policy": {"dropping": {"kind": "table", "d": "free"}}}
    frame = aqmopt.solve_many(config, d=np.asfortranarray(tables, dtype=np.float32))
    expected = np.array([small_queue(limit) for limit in limits])
    assert frame[["loss_ratio", "mean_queue_length"]].to_numpy() == pytest.approx(expected)


def test_solve_many_keeps_the_configs_option_and_other_parts():
    cases = [
        case for case in load_cases("steady") if "renovation" in case["config"].get("policy", {})
    ]
    options = set()
    for case in cases:
        renovation = case["config"]["policy"]["renovation"]
        if case["config"]["queue"]["arrivals"].keys() == {"rate"}:
            key = "keep" if "keep" in renovation else "q"
            frame = aqmopt.solve_many(case["config"], **{key: [renovation[key]] * 2})
            assert list(frame["loss_ratio"]) == pytest.approx([case["exact"]["loss_ratio"]] * 2)
            options.add(renovation.get("option", key))
    assert options >= {2, "classic", "keep"}


def test_solve_many_tells_undefined_from_infinite_and_takes_no_rows():
    names = ["burst_ratio", "mean_time_to_overflow"]
    frame = aqmopt.solve_many(CONFIG, d=[[1.0]], metrics=names)
    assert list(frame.columns) == names
    assert math.isnan(frame.loc[0, "burst_ratio"])
    assert frame.loc[0, "mean_time_to_overflow"] == math.inf
    assert aqmopt.solve_many(CONFIG, d=np.empty((0, 5)), metrics=names).shape == (0, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give d"),
        ({"q": [[1]], "keep": [[1]]}, "Give one of them"),
        ({"d": [0.1, 0.2]}, "must be 2-D"),
        ({"d": [[0.1], [0.1, 0.2]]}, "rows of one length"),
        ({"d": [[0.1j]]}, "real numbers"),
        ({"d": [[0, 0], [0, math.nan]]}, "d: .* row 1 has nan"),
        ({"d": [[0, 1.5]]}, "d: .* row 0 has 1.5"),
        ({"keep": [[0, math.inf]]}, "keep: .* row 0 has inf"),
        ({"q": [[1, 0], [0.5, 0.4]]}, "q: .* row 1 sums to 0.9"),
        ({"d": [[0]], "q": [[1], [1]]}, "one row per policy"),
        ({"d": [[0]], "metrics": ["distribution"]}, "is a list"),
    ],
)
def test_solve_many_checks_its_arrays(arguments, message):
    with pytest.raises(aqmopt.InputError, match=message):
        aqmopt.solve_many(CONFIG, **arguments)


def run_script(folder, name, source):
    (folder / name).write_text(source)
    return subprocess.run([sys.executable, folder / name], capture_output=True, text=True)


def test_the_users_files_may_share_names_with_our_inner_packages(tmp_path):
    (tmp_path / "solvers").mkdir()
    (tmp_path / "solvers" / "__init__.py").write_text("raise SystemExit('the wrong solvers')")
    (tmp_path / "experiments").mkdir()
    done = run_script(tmp_path, "optimizer.py", "import aqmopt; print(*aqmopt.examples())")
    assert "red-vs-renovation" in done.stdout
    assert done.stderr.count("now gives aqmopt's package") == 1
    assert "Rename yours, say to my_solvers" in done.stderr


def test_a_name_that_the_user_has_already_imported_is_a_clear_error(tmp_path):
    (tmp_path / "optimizer.py").write_text("")
    done = run_script(tmp_path, "main.py", "import aqmopt, optimizer; aqmopt.solve")
    assert f"{tmp_path / 'optimizer.py'} is already imported" in done.stderr.splitlines()[-1]


def test_metric_names_and_workers_are_read_as_elsewhere():
    config = {"queue": SMALL_QUEUE}
    frame = aqmopt.solve_many(config, d=[[0.0]], metrics="loss_ratio, throughput")
    assert frame.iloc[0].to_dict() == pytest.approx({"loss_ratio": 1 / 63, "throughput": 31 / 63})
    assert aqmopt.run(config, workers=np.int64(1)).metrics["loss_ratio"] == pytest.approx(1 / 63)
