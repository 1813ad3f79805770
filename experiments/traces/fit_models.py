"""The families of traffic models that a trace is fitted with.

Rates and times are in units of the mean packet's transmission time, so a rate of 1 fills the link.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from solvers.base.arrays import FloatArray

FASTEST = 12.0  # A burst this much faster than the link is as good as instant, and costs less.


@dataclass(frozen=True, slots=True)
class Family:
    """Traffic that moves between `levels` rates, with Erlang gaps of `stages` stages at each.

    One stage gives a Markov-modulated Poisson process, and more give smoother traffic. Each burst
    level is entered from the base level and returns to it. Its three parameters are the logarithms
    of its rate, of its mean length, and of its packets over those of the base level.
    """

    levels: int
    stages: int = 1

    @property
    def name(self) -> str:
        if self.levels == 1:
            return "Poisson" if self.stages == 1 else f"Erlang-{self.stages} gaps"
        if self.stages == 1:
            return f"Markov-modulated Poisson, {self.levels} phases"
        return f"Markov-modulated Erlang-{self.stages} gaps, {self.levels * self.stages} phases"

    def bounds(self, load: float) -> tuple[FloatArray, FloatArray]:
        """Bursts are faster than the mean rate, so that they leave time for the base level."""
        least = np.log([1.05 * load, 0.05, 1e-6])
        most = np.log([max(FASTEST, 3 * load), 1e5, 1e3])
        return np.repeat(least, self.levels - 1), np.repeat(most, self.levels - 1)

    def arrivals(self, parameters: FloatArray, load: float, packet_time: float) -> dict[str, Any]:
        """Return the `arrivals` table, in seconds. Its mean rate is `load` for any parameters."""
        log_rates, log_lengths, log_packets = parameters.reshape(3, -1)
        packet_shares = softmax(np.append(0.0, log_packets))
        time_shares = load * packet_shares[1:] / np.exp(log_rates)
        base_share = 1 - time_shares.sum()
        rates = np.append(load * packet_shares[0] / base_share, np.exp(log_rates)) / packet_time
        switching = np.zeros((self.levels, self.levels))
        switching[1:, 0] = np.exp(-log_lengths) / packet_time
        switching[0, 1:] = switching[1:, 0] * time_shares / base_share
        switching -= np.diag(switching.sum(axis=1))
        if self.stages > 1:
            speeds, stay = np.diag(self.stages * rates), np.eye(self.stages)
            d0 = np.kron(switching, stay) + np.kron(speeds, np.eye(self.stages, k=1) - stay)
            d1 = np.kron(speeds, np.eye(self.stages, k=1 - self.stages))
            return {"d0": d0.tolist(), "d1": d1.tolist()}
        if self.levels == 1:
            return {"rate": float(rates[0])}
        return {"rates": rates.tolist(), "switching": switching.tolist()}

    def start(
        self, load: float, places: FloatArray, losses: FloatArray, speed: float
    ) -> FloatArray:
        """Return parameters at which each burst level explains one stretch of the loss curve.

        A burst of rate r and mean length t overflows about (r − 1) t places, and loses up to
        1 − 1/r of its packets. The slowest exceeds the link by `speed`; shorter ones are faster.
        """
        count = self.levels - 1
        edges = np.geomspace(places[0], places[-1], count + 1)
        loss_at = np.interp(np.log(edges), np.log(places), losses)
        explained = np.maximum(loss_at[:-1] - np.append(loss_at[1:-1], 0)[:count], 1e-4)
        rates = max(load, 1) * (1 + np.geomspace(speed, 3, count)[::-1])
        lengths = np.sqrt(edges[:-1] * edges[1:]) / (rates - 1)
        shares = explained / (1 - 1 / rates)
        base = max(1 - shares.sum(), 0.1)
        least, most = self.bounds(load)
        parameters = np.log(np.concatenate([rates, lengths, shares / base]))
        return np.asarray(np.clip(parameters, least + 1e-3, most - 1e-3))
