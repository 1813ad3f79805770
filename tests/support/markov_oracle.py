"""A queue with Erlang durations, written out state by state as a continuous-time Markov chain.

It follows the model's definition word for word and shares no code with the engine.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm


class State(NamedTuple):
    level: int
    phase: int
    doing: str
    stage: int = 0
    quota: int = 0  # Services still allowed in this visit, the present one included.
    held: float = 0.0  # d at the start of this service.
    repair: int = 0  # Stages of a repair still to go.
    busy: bool = False


class Oracle:
    def __init__(self, config):
        self.queue, policy = config["queue"], config["policy"]
        self.capacity, self.idle = self.queue["capacity"], policy["idle"]
        self.dropping, self.renovation = policy.get("dropping", {}), policy.get("renovation")
        self.d = [*self.dropping.get("d", [0.0] * self.capacity), 1.0]
        arrivals = self.queue["arrivals"]
        self.d1 = np.array(
            arrivals.get("d1") or np.diag(arrivals.get("rates") or [arrivals["rate"]])
        )
        self.d0 = np.array(arrivals.get("d0") or arrivals.get("switching", 0) - self.d1)
        self.phase_law = stationary(self.d0 + self.d1)

        self.states = [
            self.fresh(n, i) for n in range(self.capacity + 1) for i in range(len(self.d0))
        ]
        index, rates = {state: k for k, state in enumerate(self.states)}, defaultdict(float)
        self.counts = defaultdict(lambda: defaultdict(float))
        for source, state in enumerate(self.states):
            for rate, target, counted in self.moves(state):
                if rate > 0:
                    if target not in index:
                        index[target] = len(self.states)
                        self.states.append(target)
                    rates[source, index[target]] += rate
                    for name, count in counted.items():
                        self.counts[name][source] += rate * count
        self.generator = np.zeros((len(index), len(index)))
        for pair, rate in rates.items():
            self.generator[pair] = rate
        self.generator -= np.diag(self.generator.sum(axis=1))
        self.levels = np.array([state.level for state in self.states])

    def fresh(self, level, phase):
        return self.serve(level, phase) if level else self.begin("closedown", 0, phase, False)

    def serve(self, level, phase, quota=None):
        if quota is None:
            visit = self.idle.get("visit", "exhaustive")
            quota = (
                {"gated": level, "exhaustive": -1}[visit]
                if isinstance(visit, str)
                else visit["max_packets"]
            )
        held = self.d[level] if self.dropping.get("decided") == "at_service_start" else 0.0
        return State(level, phase, "service", 0, quota, held, 0, True)

    def begin(self, doing, level, phase, busy):
        """Enter `doing`, or the first later step of the idle cycle that takes time."""
        kind = self.idle["kind"]
        if doing == "closedown" and "closedown" not in self.idle:
            doing = "rest"
        if doing == "rest":
            doing = {"always_on": "wait", "n_policy": "sleep"}.get(kind, "vacation")
        if doing == "sleep" and level >= self.idle["threshold"]:
            doing = "setup"
        if doing == "setup" and "setup" not in self.idle:
            doing = "wait"
        if doing == "wait" and level:
            return self.serve(level, phase)
        return State(level, phase, doing, busy=busy)

    def moves(self, state):
        for phase in range(len(self.d0)):
            if phase != state.phase:
                yield self.d0[state.phase, phase], state._replace(phase=phase), {}
            for size, share in enumerate(self.queue["arrivals"]["batch"], start=1):
                for chance, level, counted in self.batch(state, size):
                    target = state._replace(level=level, phase=phase)
                    if state.doing in ("sleep", "wait"):
                        target = self.begin(state.doing, level, phase, state.busy)
                    yield self.d1[state.phase, phase] * share * chance, target, counted
        if state.repair:
            repair = self.queue["breakdowns"]["repair"]
            yield repair["shape"] / repair["mean"], state._replace(repair=state.repair - 1), {}
        elif state.doing not in ("sleep", "wait"):
            if state.doing == "service" and (failures := self.queue.get("breakdowns")):
                yield failures["rate"], state._replace(repair=failures["repair"]["shape"]), {}
            period = self.queue["service"] if state.doing == "service" else self.idle[state.doing]
            rate = period["shape"] / period["mean"]
            if state.stage + 1 < period["shape"]:
                yield rate, state._replace(stage=state.stage + 1), {}
            else:
                yield from ((rate * chance, *rest) for chance, *rest in self.period_ends(state))

    def batch(self, state, size):
        holding = state.doing == "service" and self.dropping.get("decided") == "at_service_start"

        def drop(level):
            return state.held if holding else self.d[level]

        def packets(level, left, whole):
            if left == 0 or level == self.capacity:
                yield 1.0, level, {"dropped": 0, "overflowed": left}
                return
            refused = 0.0 if whole else drop(level)
            for chance, end, counted in packets(level + 1, left - 1, whole):
                yield chance * (1 - refused), end, counted
            for chance, end, counted in packets(level, left - 1, whole):
                yield chance * refused, end, counted | {"dropped": counted["dropped"] + 1}

        whole = self.dropping.get("applies_to") == "batch"
        lost = drop(state.level) if whole and state.level < self.capacity else 0.0
        yield lost, state.level, {"dropped": size}
        for chance, *rest in packets(state.level, size, whole):
            yield chance * (1 - lost), *rest

    def period_ends(self, state):
        level, phase = state.level, state.phase
        if state.doing != "service":
            following = {"closedown": "rest", "vacation": "setup", "setup": "wait"}[state.doing]
            repeats = self.idle["kind"] == "multiple_vacation" and state.doing == "vacation"
            if repeats and level < self.idle["threshold"]:
                following = "vacation"
            yield 1.0, self.begin(following, level, phase, state.busy), {}
            return
        for chance, removed in self.removals(level - 1):
            left = level - 1 - removed
            spent = 1 + removed * (self.idle.get("visit") == "gated")
            quota = -1 if state.quota < 0 else max(state.quota - spent, 0)
            counted = {"served": 1, "removed": removed, "emptied": left == 0, f"left {left}": 1}
            if left and quota:
                yield chance, self.serve(left, phase, quota), counted
            else:
                yield (
                    chance,
                    self.begin("closedown", left, phase, left > 0),
                    counted | {"visits": 1},
                )

    def removals(self, waiting):
        if not self.renovation or waiting == 0:
            return [(1.0, 0)]
        if "keep" in self.renovation:
            keep = self.renovation["keep"]
            kept, part = divmod(keep[min(waiting, len(keep) - 1)], 1)
            return [
                (1 - part, max(waiting - int(kept), 0)),
                (part, max(waiting - int(kept) - 1, 0)),
            ]
        beyond = {1: waiting - 1, 2: 0, "classic": waiting}[self.renovation["option"]]
        return [
            (share, j if j < waiting else beyond) for j, share in enumerate(self.renovation["q"])
        ]

    def steady(self):
        law, power = stationary(self.generator), self.queue["power"]

        def rate(name):
            return sum(law[source] * count for source, count in self.counts[name].items())

        def share(*doings, repairing=(False, True)):
            return law @ [s.doing in doings and (s.repair > 0) in repairing for s in self.states]

        offered = sum(map(rate, ("served", "dropped", "overflowed", "removed")))
        wakeups, mean = rate("visits") * (self.idle["kind"] != "always_on"), law @ self.levels
        serving, asleep = share("service", repairing=[False]), share("sleep", "vacation")
        return {
            "distribution": np.bincount(self.levels, law),
            "departure_distribution": [
                rate(f"left {n}") / rate("served") for n in range(self.capacity)
            ],
            "early_drop_ratio": rate("dropped") / offered,
            "overflow_ratio": rate("overflowed") / offered,
            "renovation_ratio": rate("removed") / offered,
            "throughput": rate("served"),
            "utilization": serving,
            "mean_queue_length": mean - share("service"),
            "std_in_system": np.sqrt(law @ (self.levels - mean) ** 2),
            "mean_busy_period": law @ [state.busy for state in self.states] / rate("emptied"),
            "sleep_fraction": asleep,
            "wakeup_rate": wakeups,
            "mean_power": power["busy"] * serving
            + power["idle"] * (share("wait") + share("service", repairing=[True]))
            + power["sleep"] * asleep
            + power["setup"] * share("setup", "closedown")
            + power["wakeup_energy"] * wakeups,
        }

    def transient(self, initial, times):
        starts = np.zeros((self.capacity + 1, len(self.states)))
        for level in range(self.capacity + 1):
            starts[level, level * len(self.d0) : (level + 1) * len(self.d0)] = self.phase_law
        room, busy = self.levels < self.capacity, np.array([state.busy for state in self.states])
        filling, lasting = (self.generator[np.ix_(part, part)] for part in (room, busy))
        opening = stationary(self.generator)[~busy] @ self.generator[np.ix_(~busy, busy)]
        size = self.capacity + 1
        during = [
            np.bincount(self.levels[busy], opening @ expm(lasting * t), size) / opening.sum()
            for t in times
        ]
        return {
            "mean_time_to_overflow_from": starts[:-1, room]
            @ np.linalg.solve(-filling, np.ones(room.sum())),
            "distribution_at": [
                np.bincount(self.levels, starts[initial] @ expm(self.generator * t)) for t in times
            ],
            "no_overflow_by": [(starts[initial, room] @ expm(filling * t)).sum() for t in times],
            "busy_distribution_at": during,
            "busy_period_exceeds": np.sum(during, axis=1),
        }


def stationary(generator):
    system = np.column_stack([generator[:, 1:], np.ones(len(generator))])
    return np.linalg.solve(system.T, np.arange(len(generator)) == len(generator) - 1)
