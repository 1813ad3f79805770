"""report.html and its files, for every kind of run, as a browser and other readers see them."""

import os
import re
import subprocess
import sys
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from xml.etree import ElementTree

import matplotlib
import pytest

import aqmopt
from experiments.render.latex import latex_text
from tests.support.browser import chromium
from tests.support.commands import SMALL_QUEUE, launch, small_queue, write_config
from tests.support.report_pages import Page, report, run
from tests.support.synthetic_traces import bursty_trace, tail_drop_replay, write_text

# Each is markup, a formula or a command to one of the readers.
NAMES = (
    "<script>alert(1)</script>",
    '=HYPERLINK("x")',
    r"_$\frac{1$ & 5% \input{x}",
    "]]>--> {{ 7*7 }}\x1b[31m\n队列",
)
TUNED = {"dropping": {"kind": "tail_drop", "limit": {"min": 1, "max": 5}}}
GOAL = {"minimize": "mean_queue_length", "targets": ["loss_ratio <= 5%"]}
COMPARISON = {
    "name": NAMES[0] + "</title>",
    "queue": SMALL_QUEUE,
    "goal": GOAL,
    "candidates": {
        NAMES[0]: TUNED,
        NAMES[1]: {"dropping": {"kind": "tail_drop", "limit": 2}},
        NAMES[2]: {"renovation": {"q": [0.9, 0.1]}},
        NAMES[3]: {"renovation": {"keep": [0, 1, 2, 3]}},
    },
}
SLOTTED = {
    "waiting_places": 3,
    "volume_limit": 6,
    "arrival_probabilities": [0.8, 0.3],
    "demands": [
        {"length": 1, "volume": 1, "probability": 0.5},
        {"length": 3, "volume": 3, "probability": 0.5},
    ],
}
TWO_AIMS = {"minimize": ["mean_queue_length", "loss_ratio"]}
FIXED = {"dropping": {"kind": "step", "threshold": 2, "p": 0.5}}
# A config, the figures that its report must have, and words that it must say.
KINDS = {
    "search": (
        {"queue": SMALL_QUEUE, "policy": TUNED, "goal": GOAL},
        ["policy-dropping", "queue-length", "loss-runs", "sensitivity-loss_ratio", "search"],
        ["Every target is met.", "What each stage gained", "the gap to it is"],
    ),
    "infeasible": (
        {"queue": SMALL_QUEUE, "policy": TUNED, "goal": GOAL | {"targets": ["loss_ratio <= 1%"]}},
        ["queue-length"],
        ["The nearest is shown.", "MISSED"],
    ),
    "scenarios": (
        {
            "queue": SMALL_QUEUE,
            "policy": TUNED,
            "goal": GOAL,
            "scenarios": [{"name": "metric", "load": 0.3}, {"name": NAMES[0], "load": 0.6}],
        },
        ["queue-length", "sensitivity-loss_ratio"],
        ["weighted mean over 2 scenarios", NAMES[0]],
    ),
    "match": (
        {"queue": SMALL_QUEUE, "policy": TUNED, "baseline": FIXED},
        ["policy-dropping", "sensitivity-mean_wait"],
        ["the baseline has"],
    ),
    "transient": (
        {"queue": SMALL_QUEUE, "transient": {"initial": 2, "times": [0, 1, 10]}},
        ["time-to-overflow", "transient-mean", "transient-no-overflow", "transient-law"],
        ["no goal", "from 2 packets"],
    ),
    "infinite": (
        {"queue": SMALL_QUEUE | {"capacity": "inf", "load": 0.8}},
        ["queue-length", "sensitivity-mean_wait"],
        ["at 130% to 150% of the design load: the queue grows without bound", "no packet is lost"],
    ),
    "costly": (
        {"queue": SMALL_QUEUE | {"capacity": 400}, "policy": {"renovation": {"q": [0.9, 0.1]}}},
        ["policy-renovation", "queue-length"],
        ["The law of the loss runs is left out: costly", "Left out mean_wait"],
    ),
    "slotted": (
        {"slotted_queue": SLOTTED},
        ["queue-length", "sojourn", "admission", "sensitivity-mean_sojourn"],
        ["would pass 1", "Time runs in slots."],
    ),
    "fronts": (
        {"queue": SMALL_QUEUE, "policy": TUNED, "goal": TWO_AIMS, "search": {"points": 3}},
        ["fronts", "sensitivity-loss_ratio"],
        ["on 1 Pareto front", "The front runs from 0 with 33.3333% to 0.412698 with 1.5873%."],
    ),
    "no front": (
        {
            "queue": SMALL_QUEUE,
            "policy": TUNED,
            "goal": TWO_AIMS | {"targets": ["loss_ratio <= 1%"]},
        },
        ["fronts"],
        ["No policy that meets the targets was found."],
    ),
    "sweep of fronts": (
        {
            "queue": SMALL_QUEUE,
            "policy": TUNED,
            "goal": TWO_AIMS,
            "search": {"points": 2},
            "sweep": {"queue.load": [0.5, 1.0]},
        },
        ["fronts-1", "fronts-2"],
        ["one point of the sweep"],
    ),
    "sweep of comparisons": (
        {
            "queue": SMALL_QUEUE,
            "goal": GOAL,
            "candidates": {"plain": {}, NAMES[2]: FIXED},
            "sweep": {"goal.targets": ["loss_ratio <= 0.1%", "loss_ratio <= 50%"]},
        },
        ["sweep-1-mean_queue_length"],
        ["met at 1 of 2 points", "No candidate"],
    ),
    "sweep with an unstable point": (
        {"queue": SMALL_QUEUE | {"capacity": "inf"}, "sweep": {"queue.load": [1.5, 0.5, 0.6]}},
        ["sweep-1-mean_wait", "queue-length"],
        ["2 of 3 points could be solved", "unsolved"],
    ),
    "link": (
        {
            "link": {"rate": "100M", "load": "80%", "buffer": 40, "device": "linux"},
            "goal": {"minimize": "mean_wait", "targets": ["loss_ratio <= 1%"]},
        },
        ["sensitivity-mean_wait"],
        ["Mean wait (µs)", "tc qdisc", "TCP"],
    ),
}
QUICK = ("transient", "sweep with an unstable point")
DRAWINGS = """[...document.querySelectorAll("figure")].map(figure => {
    const box = figure.querySelector("svg").getBoundingClientRect();
    const texts = [...figure.querySelectorAll("text")].map(text => text.getBoundingClientRect());
    const marks = [...figure.querySelectorAll("g[clip-path] > use")];
    return {
        width: box.width,
        marks: marks.filter(mark => mark.getBoundingClientRect().width > 0).length,
        texts: texts.length,
        cut: texts.filter(t => t.left < box.left - 1 || t.right > box.right + 1
            || t.top < box.top - 1 || t.bottom > box.bottom + 1).length,
    };
})"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as started:
        yield started


@pytest.fixture(scope="module")
def comparison():
    return run(COMPARISON)


@pytest.fixture(scope="module")
def page(comparison, tmp_path_factory):
    return report(comparison, tmp_path_factory.mktemp("report"))


@pytest.fixture(
    scope="module",
    params=[pytest.param(k, marks=() if k in QUICK else pytest.mark.slow) for k in KINDS],
)
def kind(request, tmp_path_factory):
    config, figures, words = KINDS[request.param]
    result = run(config)
    return result, report(result, tmp_path_factory.mktemp("kind")), figures, words


def assert_drawn_offline(browser, page):
    for width in (1280, 360):
        assert browser.open(page.folder / "report.html", width) == []
        assert browser.evaluate("document.documentElement.scrollWidth") <= width
        drawings = browser.evaluate(DRAWINGS)
        assert len(drawings) == len(list(page.folder.glob("figures/*.svg"))) > 0
        for name, drawing in zip(page.figures, drawings, strict=True):
            assert drawing["width"] >= 320, name
            assert drawing["marks"] > 0, name
            assert drawing["texts"] >= 5, name
            assert drawing["cut"] == 0, name


def test_the_browser_check_sees_a_request(browser, page, tmp_path):
    asked = []

    class Recorder(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/picture.png"
        text = (page.folder / "report.html").read_text("utf-8")
        spoilt = text.replace("<main>", f'<main><img src="{address}">')
        (tmp_path / "report.html").write_text(spoilt, "utf-8")
        try:
            with pytest.raises(AssertionError, match=r"picture\.png"):
                assert_drawn_offline(browser, Page(tmp_path))
        finally:
            server.shutdown()
    assert asked == ["/picture.png"]


def test_a_browser_draws_every_figure_and_asks_for_nothing(browser, page):
    assert_drawn_offline(browser, page)
    assert browser.evaluate("document.title").startswith(COMPARISON["name"])
    assert browser.evaluate("document.scripts.length") == 0


def test_a_browser_draws_every_kind_of_run(browser, kind):
    assert_drawn_offline(browser, kind[1])


def test_every_kind_of_run_has_its_figures_and_its_words(kind):
    result, page, figures, words = kind
    assert set(figures) <= set(page.figures)
    for text in (*words, "What the model assumes", "aqmopt run config.toml", "simulator confirms"):
        assert text in page.text
    assert not re.search(r"\b(nan|None)\b", page.text)
    assert all(axes.get_xlabel() and axes.lines for axes in result.plot().axes)


@pytest.mark.parametrize(
    ("name", "table", "released"),
    [
        ("transient", "transients", ["time", "no_overflow_by", "busy_period_exceeds"]),
        ("sweep of fronts", "sweep", ["queue.load", "candidate", "loss_ratio"]),
        ("link", "link", ["metric", "tuned", "untuned, 40 packets", "tuned, model"]),
    ],
)
def test_the_columns_of_the_first_release_keep_their_places(tmp_path, name, table, released):
    first_row = report(run(KINDS[name][0]), tmp_path).table(table)[0]
    assert list(first_row)[: len(released)] == released


def test_the_verdict_and_the_targets_lead(comparison, page):
    order = [comparison.conclusion[:40], "Each target beside", "The tuned candidates", "Settings"]
    places = [page.text.index(text) for text in order]
    assert places == sorted(places)
    assert {"policy-dropping", "policy-renovation", "policy-keep", "search"} <= set(page.figures)
    missed = page.table("targets")[1]
    assert missed["verdict"] == "MISSED"
    assert float(missed["reached"]) == pytest.approx(small_queue(2)[0], rel=1e-12)


def test_every_link_leads_to_a_saved_file(page):
    links = {attributes["href"] for tag, attributes in page.tags if tag == "a"}
    files = {path.relative_to(page.folder).as_posix() for path in page.folder.glob("*/*")}
    assert {link for link in links if not link.startswith("#")} == files
    assert len(files) == 2 * len(page.figures) + 2 * len(list(page.folder.glob("tables/*.csv")))
    for name in page.figures:
        assert (page.folder / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    identifiers = [attributes["id"] for _, attributes in page.tags if "id" in attributes]
    assert len(identifiers) == len(set(identifiers))


def test_names_stay_text(page):
    assert "script" not in {tag for tag, _ in page.tags}
    assert "\x1b" not in page.text
    drawn = list(
        ElementTree.parse(page.folder / "figures" / "queue-length.svg").getroot().itertext()
    )
    for name in NAMES[:3]:
        assert name in page.text
        assert name in drawn
    assert r"]]>--> {{ 7*7 }}\x1b[31m\n队列" in drawn
    assert page.table("comparison")[1]["candidate"] == "'" + NAMES[1]
    latex = (page.folder / "tables" / "comparison.tex").read_text("utf-8")
    assert r"\_\$\textbackslash{}frac\{1\$ \& 5\% \textbackslash{}input\{x\} &" in latex
    assert len({line.count(" & ") for line in latex.splitlines() if line.endswith(r"\\")}) == 1


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("[1cm]", "{[}1cm{]}"),
        ("^^5cinput", r"\textasciicircum{}\textasciicircum{}5cinput"),
        ("a---b", "a-{}-{}-b"),
        ("a\n\nb", r"a\textbackslash{}n\textbackslash{}nb"),
        ("3 µs ± #1", r"3 \textmu{}s $\pm$ \#1"),
    ],
)
def test_latex_prints_what_it_would_otherwise_obey(text, latex):
    assert latex_text(text) == latex


def test_the_files_are_the_same_whatever_the_callers_settings(comparison, page, tmp_path):
    settings = {
        "text.usetex": True,
        "font.size": 30,
        "svg.fonttype": "path",
        "savefig.bbox": "tight",
    }
    with matplotlib.rc_context(settings):
        before = matplotlib.rcParams.copy()
        report(comparison, tmp_path)
        assert dict.__eq__(matplotlib.rcParams, before)  # Reading "backend" would choose one.
    for path in page.folder.rglob("*.*"):
        assert (tmp_path / path.relative_to(page.folder)).read_bytes() == path.read_bytes(), path


def test_a_plot_holds_the_law_and_shows_in_a_notebook():
    figure = aqmopt.solve({"queue": SMALL_QUEUE}).plot()
    axes = figure.axes[0]
    assert axes.get_ylabel() == "Share of time (%)"
    expected = [100 * 2 ** (5 - level) / 63 for level in range(6)]
    assert axes.lines[0].get_ydata() == pytest.approx(expected, rel=1e-12)
    assert "<svg" in figure._repr_svg_()
    simulated = aqmopt.simulate({"queue": SMALL_QUEUE}, packets=100_000).plot()
    assert simulated.axes[0].lines[0].get_ydata() == pytest.approx(expected, abs=1)


def test_names_are_not_read_as_mathematics_when_a_plot_is_saved_later(comparison, tmp_path):
    with pytest.warns(UserWarning, match="Glyph"):  # Of the two Chinese letters.
        comparison.plot().savefig(tmp_path / "plot.pdf")
    assert (tmp_path / "plot.pdf").stat().st_size > 10_000


@pytest.mark.slow
def test_a_large_sweep_makes_a_small_page_and_a_full_table(tmp_path):
    loads = [0.5 + step / 100 for step in range(100)]
    sweep = {"policy.dropping.limit": [1 + step / 5 for step in range(20)], "queue.load": loads}
    output = {"metrics": ["loss_ratio", "mean_queue_length"]}
    policy = {"dropping": {"kind": "tail_drop", "limit": 5}}
    result = run({"queue": SMALL_QUEUE, "policy": policy, "sweep": sweep, "output": output})
    page = report(result, tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 400_000
    assert "first 60 of 2000 rows" in page.text
    assert "8 of the 2,000 points" in page.text
    for row in page.table("sweep"):
        loss, _ = small_queue(float(row["policy.dropping.limit"]), float(row["queue.load"]))
        assert float(row["loss_ratio"]) == pytest.approx(loss, rel=1e-9)


@pytest.mark.slow
def test_a_link_with_a_trace(browser, tmp_path):
    trace, path = bursty_trace(), tmp_path / "<b>.txt"
    write_text(path, trace)
    # At a round rate, departures tie with arrivals, and rounding would decide the recursion.
    link = {"rate": "10.12347 Mbit/s", "buffer": 200, "trace": str(path), "device": "linux"}
    link["burst"] = "none"  # The recursion below has no bucket.
    goal = {"minimize": "mean_wait", "targets": ["loss_ratio <= 5%"]}
    policy = {"dropping": {"kind": "tail_drop", "limit": {"min": 2, "max": 200}}}
    result = run({"link": link, "goal": goal, "policy": policy})
    page = report(result, tmp_path / "out")
    assert_drawn_offline(browser, page)
    device = result.link.device.config
    for text in (device, "second half", "on the replay", "TCP", "Mean wait (ms)", "<b>.txt"):
        assert text in page.text
    places = round(result.policy["dropping"]["limit"]) - 1
    for row in page.table("sensitivity"):
        faster = replace(trace, times=trace.times / float(row["share of design load"]))
        loss, wait = tail_drop_replay(faster, 10.12347e6, places)
        assert (float(row["loss_ratio"]), float(row["mean_wait"])) == pytest.approx(
            (loss, wait), rel=1e-9
        )


@pytest.mark.slow
def test_a_password_stays_out_of_the_page(tmp_path):
    result = run({"queue": SMALL_QUEUE})
    document = result.experiment.document | {"search": {"storage": "mysql://me:secret@db/x"}}
    result = replace(result, experiment=replace(result.experiment, document=document))
    assert "secret" not in report(result, tmp_path).text


@pytest.mark.slow
def test_the_report_needs_no_home_and_its_commands_repeat_the_run(tmp_path):
    config = write_config(tmp_path, {"queue": SMALL_QUEUE, "policy": FIXED})
    # Not even root can write below a file.
    homes = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME"), str(config / "home"))
    environment = {key: value for key, value in os.environ.items() if key != "MPLCONFIGDIR"}
    first = tmp_path / "first"
    assert launch("run", config, "--out", first, env=environment | homes).status == 0
    commands = re.findall(r"aqmopt (\w+ \w+\.toml(?: --out \w+)?)", Page(first).text)
    assert [launch(*command.split(), cwd=first).status for command in commands] == [0, 0, 0]
    assert (first / "again" / "report.html").read_bytes() == (first / "report.html").read_bytes()


@pytest.mark.slow
def test_pyplot_is_never_loaded(tmp_path):
    code = (
        f"import sys, aqmopt; aqmopt.run({{'queue': {SMALL_QUEUE}}}, out='out').plot();"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, timeout=600).returncode == 0
