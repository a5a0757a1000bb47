"""The sample-by-sample loops of the published filters. Signals lie side by side in columns, so that they vectorise."""

import numpy as np
from numba import njit

from cprsignal.signals import Array


def columns(ecgs: Array) -> Array:
    """Rows of ECG as the kernels take them: always one type, so that each compiles once."""
    turned = np.ascontiguousarray(ecgs.T).view()
    turned.flags.writeable = False
    return turned


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def kalman_gains(regressors: Array, covariance: Array, drift: Array, forgetting: float, ceiling: float) -> Array:
    """Gains for weights that walk at random under unit measurement noise. `covariance` is updated in place.

    With no drift and forgetting under 1 this is RLS, which stops forgetting at `ceiling`, so a pause cannot wind it up.
    """
    samples, states = regressors.shape
    gains = np.empty((samples, states))
    spread = np.empty(states)
    for t in range(samples):
        variance, trace = 0.0, 0.0
        for i in range(states):
            total = 0.0
            for j in range(states):
                total += covariance[i, j] * regressors[t, j]
            spread[i] = total
            variance += total * regressors[t, i]
            trace += covariance[i, i]
        memory = forgetting if trace < ceiling else 1.0
        inverse, growth = 1 / (memory + variance), 1 / memory
        root = np.sqrt(inverse)
        for i in range(states):
            gains[t, i] = spread[i] * inverse
            spread[i] *= root  # an outer product of one vector stays symmetric to the last bit
        for i in range(states):
            for j in range(states):
                covariance[i, j] = (covariance[i, j] - spread[i] * spread[j]) * growth
            covariance[i, i] += drift[i]
    return gains


@njit(cache=True, nogil=True, fastmath={"contract"})
def follow(ecgs: Array, regressors: Array, gains: Array, weights: Array, split: int, blend: Array, out: Array) -> None:
    """Update the weights, two at a time, with the given gains.

    The output is a blend of the input, the prediction of the first `split` weights, and the error of them all.
    """
    samples, signals = ecgs.shape
    states = regressors.shape[1]
    error, head, last = np.empty(signals), np.empty(signals), np.zeros(signals)
    for t in range(samples):
        for s in range(signals):
            error[s] = ecgs[t, s]
        for i in range(0, states, 2):
            a, b, c, d = regressors[t, i], regressors[t, i + 1], gains[t - 1, i], gains[t - 1, i + 1]
            for s in range(signals):  # the last sample's update waits until now, which saves a pass over the weights
                first, second = weights[i, s] + c * last[s], weights[i + 1, s] + d * last[s]
                weights[i, s], weights[i + 1, s] = first, second
                error[s] -= a * first + b * second
            if i + 2 == split:
                for s in range(signals):
                    head[s] = ecgs[t, s] - error[s]
        a, b, c = blend[t, 0], blend[t, 1], blend[t, 2]
        for s in range(signals):
            out[t, s] = a * ecgs[t, s] + b * head[s] + c * error[s]
            last[s] = error[s]
    for i in range(states if samples else 0):
        for s in range(signals):
            weights[i, s] += gains[samples - 1, i] * last[s]


@njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def variable_step_lms(
    ecgs: Array, regressors: Array, present: Array, power: Array, most: float, alpha: float, gamma: float
) -> Array:
    """Kwong's VSS-LMS. `power` has one row for the whole signal, or one for each sample."""
    samples, signals = ecgs.shape
    states = regressors.shape[1]
    out = np.empty((samples, signals))
    weights = np.zeros((states, signals))
    error, push, step = np.empty(signals), np.empty(signals), np.full(signals, most)
    for t in range(samples):
        for s in range(signals):
            error[s] = ecgs[t, s]
        for i in range(states):
            a = regressors[t, i]
            for s in range(signals):
                error[s] -= a * weights[i, s]
        for s in range(signals):
            out[t, s] = error[s]
        if not present[t]:
            continue
        row = min(t, len(power) - 1)
        for s in range(signals):
            push[s] = 2 * step[s] * error[s]
            step[s] = min(alpha * step[s] + gamma * error[s] * error[s] / power[row, s], most)
        for i in range(states):
            a = regressors[t, i]
            for s in range(signals):
                weights[i, s] += a * push[s]
    return out
