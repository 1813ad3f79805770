"""Shorthand for solving a config, and seeded random models that use every part of the engine."""

import numpy as np

from solvers.exact.solve import solve
from solvers.model.build import build_policy, build_queue, build_transient

POWER = {"busy": 60.0, "idle": 45.0, "sleep": 0.5, "setup": 70.0, "wakeup_energy": 20.0}


def law(dist, mean=1.0, **fields):
    return {"dist": dist, "mean": mean, **fields}


def poisson(capacity, rate, service, **policy):
    queue = {"capacity": capacity, "arrivals": {"rate": rate}, "service": service}
    return {"queue": queue, "policy": policy}


def models(config):
    transient = build_transient(config["transient"]) if "transient" in config else None
    return build_queue(config["queue"]), build_policy(config.get("policy", {})), transient


def exact(config, *metrics):
    queue, policy, transient = models(config)
    return solve(queue, policy, metrics, transient)


def value(config, metric):
    return exact(config, metric)[metric]


def erlang_law(random, mean):
    return law("erlang", mean, shape=int(random.integers(1, 3)))


def any_law(random, mean, heavy=True):
    laws = [
        law("deterministic", mean),
        law("exponential", mean),
        law("gamma", mean, shape=0.6),
        {"dist": "uniform", "low": 0.3 * mean, "high": 1.7 * mean},
        {"dist": "hyperexponential", "means": [0.5 * mean, 3 * mean], "weights": [4, 1]},
        {"dist": "empirical", "values": [0.25 * mean, 2.5 * mean], "weights": [2, 1]},
        *[law("lognormal", mean, cv=0.7), law("pareto", mean, shape=5.5)] * heavy,
    ]
    return laws[random.integers(len(laws))]


def random_config(seed, draw_law=any_law, largest=9):
    """Return a small, busy queue in which each optional part is present about half the time."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    capacity, scale = int(random.integers(2, largest + 1)), random.uniform(0.5, 1.2)
    batch = pick([1.0], [1.0], [0.5, 0.2, 0.3])
    scale /= np.arange(1, len(batch) + 1) @ batch
    arrivals = pick(
        {"rate": scale},
        {"rates": [0.4 * scale, 2 * scale], "switching": [[-0.2, 0.2], [0.3, -0.3]]},
        {
            "d0": (scale * np.array([[-2.0, 0.3], [0.1, -0.8]])).tolist(),
            "d1": (scale * np.array([[1.2, 0.5], [0.5, 0.2]])).tolist(),
        },
    )
    queue = {"capacity": capacity, "arrivals": arrivals | {"batch": batch}, "power": POWER}
    queue["service"] = draw_law(random, 1.0)
    if random.random() < 0.3:
        queue["breakdowns"] = {"rate": 0.2, "repair": draw_law(random, 0.8)}

    policy = {}
    if random.random() < 0.7:
        policy["dropping"] = {
            "kind": "table",
            "d": (random.uniform(0, 0.6, capacity) * random.integers(0, 2, capacity)).tolist(),
            "applies_to": pick("packet", "batch"),
            "decided": pick("at_arrival", "at_arrival", "at_service_start"),
        }
    if random.random() < 0.6:
        q = random.dirichlet([6, 1, 1, 1]).tolist()
        policy["renovation"] = pick(
            {"q": q, "option": 1},
            {"q": q, "option": 2},
            {"q": q, "option": "classic"},
            {"keep": random.uniform(0, 4, 5).tolist()},
        )
    kind = pick("always_on", "n_policy", "single_vacation", *["multiple_vacation"] * 3)
    idle = policy["idle"] = {"kind": kind}
    if kind in ("n_policy", "multiple_vacation"):
        idle["threshold"] = int(random.integers(1, min(capacity, 4) + 1))
    if kind.endswith("vacation"):
        idle["vacation"] = draw_law(random, 1.5)
    if kind == "multiple_vacation":
        idle["visit"] = pick("exhaustive", "gated", {"max_packets": int(random.integers(1, 4))})
    if kind != "always_on" and random.random() < 0.5:
        idle["setup"] = draw_law(random, 0.6)
    if random.random() < 0.4:
        idle["closedown"] = draw_law(random, 0.5)
    return {"queue": queue, "policy": policy}
