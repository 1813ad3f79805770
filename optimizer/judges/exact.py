"""The exact solvers, on the queue's own model."""

from optimizer.judges.base import JUDGES, Judge


@JUDGES.add
class ExactJudge(Judge):
    name, needs, rank = "exact model", ("queue",), 3
    smooth = True
    at_load_note = "The arrivals run slower or faster, bursts included, and the figures are exact."
