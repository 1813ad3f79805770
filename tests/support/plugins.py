"""Users' functions for tests, and M/M/1/K by flow balance to check them against."""

import numpy as np
import pytest

from solvers.model.plugins.loaded import only_plugins

IDEAS = '''
import numpy as np

import aqmopt

TOP = 0.9


@aqmopt.dropping_family("rising")
def rising(n, *, power: float):
    return TOP * (n / n[-1]) ** power


@aqmopt.metric("kleinrock_power")
def kleinrock_power(throughput, mean_sojourn):
    """Throughput over delay."""
    return throughput / mean_sojourn
'''


@pytest.fixture(autouse=True)
def no_plugins():
    """Import this into a test file, and each of its tests starts and ends without plugins."""
    with only_plugins(()):
        yield


def rising(n, *, power: float):
    """Every entry depends on the capacity."""
    return 0.9 * (n / n[-1]) ** power


def rising_table(capacity, power):
    return [0.9 * (level / (capacity - 1)) ** power for level in range(capacity)]


def markov_queue(capacity=8, rate=1.2):
    service = {"dist": "exponential", "mean": 1.0}
    return {"capacity": capacity, "arrivals": {"rate": rate}, "service": service}


def config_of(dropping, capacity=8, **tables):
    return {"queue": markov_queue(capacity), "policy": {"dropping": dropping}, **tables}


def by_flow_balance(table, rate=1.2):
    weights = np.cumprod([1.0, *(rate * (1 - np.array(table)))])
    law = weights / weights.sum()
    throughput, present = 1 - law[0], law @ np.arange(law.size)
    return {
        "loss_ratio": 1 - throughput / rate,
        "mean_in_system": present,
        "kleinrock_power": throughput**2 / present,
    }
