"""A firm that keeps re-estimating its customers' order stream."""

from math import dist, sqrt

import numpy as np

from supplypact.agents.operating_firm import OperatingFirm
from supplypact.chain.distributions import stream_moments
from supplypact.chain.filters import Array


class AdaptiveFirm(OperatingFirm):
    """A firm whose ``estimate`` of the order stream's rate, log mean and log sd is smoothed exponentially."""

    estimate: tuple[float, float, float]

    def learn(self, orders: Array, smoothing: float) -> tuple[float, float]:
        """Update the estimate with one period's orders, and return the mean and standard deviation of demand.

        The log mean needs at least one order, and the log sd two. Otherwise they stay as they were.
        """
        rate, log_mean, log_sd = self.estimate
        logs = np.log(orders).tolist()
        rate += smoothing * (len(logs) - rate)
        if logs:
            seen = sum(logs) / len(logs)
            log_mean += smoothing * (seen - log_mean)
        if len(logs) > 1:
            log_sd += smoothing * (dist(logs, [seen] * len(logs)) / sqrt(len(logs) - 1) - log_sd)
        self.estimate = rate, log_mean, log_sd
        mean, sd = stream_moments(*self.estimate)
        # A base-stock order ignores the forecast, but a trace shows it.
        self._forecaster = lambda _: self.rule.horizon * mean
        return mean, sd

    def reset(self, level: float) -> None:
        self.rule = self.rule._replace(offset=level)
