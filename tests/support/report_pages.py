"""Write a report, and read its page and its tables back."""

import csv
import warnings
from html.parser import HTMLParser

import aqmopt
from experiments.render.html import write_report


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.tags, self.text = folder, [], ""
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    @property
    def figures(self):
        return [attributes["id"] for tag, attributes in self.tags if tag == "figure"]

    def table(self, name):
        with (self.folder / "tables" / f"{name}.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))


def run(config):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aqmopt.AqmoptWarning)
        return aqmopt.run(config)


def report(result, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        write_report(result, folder)
    return Page(folder)
