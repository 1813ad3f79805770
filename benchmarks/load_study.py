"""Run the load study, and make the tables and figures of docs/red-vs-renovation.md.

    python benchmarks/load_study.py [RESULTS FOLDER] [--workers N]

It resumes from the folder, so after `aqmopt run load-study` it only reads the results.
"""

import argparse
from pathlib import Path

import aqmopt
from experiments.render.charts import sheet
from experiments.results.comparison import TIE
from experiments.views.content import Axis, Chart, Series, label, sentence_case

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
NAMES = {
    "tail_drop": "tail drop",
    "red": "RED",
    "best_dropping": "best table",
    "renovation_1": "renovation 1",
    "renovation_2": "renovation 2",
    "adaptive_renovation": "adaptive renovation",
}
UNITS = {"mean_queue_length": "packets", "mean_wait": "service times", "mean_loss_run": "packets"}


def traffic(point):
    return "Poisson" if point.experiment.queue.arrivals.phases == 1 else "Bursty"


def standing(value, rival):
    change = value / rival - 1
    return "tie" if abs(change) <= TIE else f"{100 * change:+.1f}%".replace("-", "−")


def print_table(metric, points):
    print(f"\n{sentence_case(label(metric))}, in {UNITS[metric]}\n")
    headings = ["Traffic", "Load", "Loss", *map(sentence_case, NAMES.values())]
    print(f"| {' | '.join(headings)} |\n|---|{'--:|' * (len(headings) - 1)}")
    for point in points:
        loss = point.baseline.metrics["loss_ratio"]
        cells = [traffic(point), f"{point.at['queue.load']:g}", f"{100 * loss:.3g}%"]
        for name in NAMES:
            run = point.candidates[name]
            text = f"{run.objective:#.4g}" if run.feasible else "missed"
            text = f"**{text}**" if name in point.winners else text
            if "renovation" in name:
                text += f" ({standing(run.objective, point.candidates['red'].objective)})"
            cells.append(text)
        print(f"| {' | '.join(cells)} |")


def chart(metric, kind, points):
    loads = [point.at["queue.load"] for point in points]
    return Chart(
        name=kind,
        title=f"{kind} traffic, one loss limit for all",
        x=Axis("Offered load"),
        y=Axis(f"{sentence_case(label(metric))} ({UNITS[metric]})", from_zero=True),
        series=[
            Series(text, style, loads, [point.candidates[name].objective for point in points])
            for style, (name, text) in enumerate(NAMES.items())
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default="results/load-study")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    study = aqmopt.run("load-study", out=options.folder, workers=options.workers)
    FIGURES.mkdir(exist_ok=True)
    for metric in UNITS:
        points = [point for point in study.points if point.at["goal.minimize"] == metric]
        print_table(metric, points)
        charts = [
            chart(metric, kind, [point for point in points if traffic(point) == kind])
            for kind in ("Poisson", "Bursty")
        ]
        path = FIGURES / f"load-study-{metric.replace('_', '-')}.svg"
        path.write_text(sheet(charts)._repr_svg_(), encoding="utf-8")


if __name__ == "__main__":
    main()
