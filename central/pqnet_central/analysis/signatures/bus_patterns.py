"""The patterns that the network model gives for a source at each bus, and how well measured ones fit them.

`transfer` (points x buses) holds the model's transfer impedances; 0 for a point outside it.
"""

import numpy as np

from pqnet_central.analysis.signatures.series import Floats, Indices, Sums

_POWER_ANGLES = np.radians([20, 45, 65, 85])  # of a source's fluctuating power
_POWER_ANGLE_ERROR = 0.2  # radians
_IMPEDANCE_ERROR = 0.08  # of each transfer impedance, on its own
# In a radial network, errors add up along the source's path. Points that branch off together share them.
_PATH_ERROR = 0.05
_PATTERN_ERROR = 0.01  # of a pattern's peak, at every point
_OFF_PLANE = 0.2  # the sine of an angle that errors of the model can cause
_MOST_POINTS, _BUSES_PER_PATTERN = 60, 60


def bus_patterns(transfer: Sums) -> Sums:
    """Power angles x points x buses, with the peak 1. The imaginary part is the change with that angle."""
    patterns = transfer[:, transfer.any(axis=0)] * np.exp(-1j * _POWER_ANGLES)[:, None, None]
    return np.asarray(patterns / (np.abs(patterns.real).max(axis=1, keepdims=True) + 1e-30))


def telling_points(patterns: Floats, most: int) -> Indices:
    """Those of the highest leverage, so that a faint pattern keeps its points beside a loud one."""
    return np.argsort(-np.linalg.norm(np.linalg.qr(patterns)[0], axis=1), kind="stable")[:most]


def is_one_bus(pair: Floats, transfer: Sums | None) -> bool:
    """Whether active and reactive power at one bus could make both patterns; True without a model."""
    rows = telling_points(pair, _MOST_POINTS)
    if transfer is None or len(rows := rows[transfer[rows].any(axis=1)]) <= 2:
        return True
    buses = transfer[rows][:, transfer[rows].any(axis=0)].T
    planes = np.linalg.qr(np.stack([buses.real, buses.imag], axis=2))[0]
    within = ((planes.swapaxes(1, 2) @ np.linalg.qr(pair[rows])[0]) ** 2).sum(axis=(1, 2))
    return bool(2 - within.max() < _OFF_PLANE**2)


def bus_misfit(pattern: Floats, errors: Floats, transfer: Sums | None) -> float:
    """Chi-square for each point, against the bus that fits best; infinite without a model."""
    misfit = Misfit(pattern[:, None], errors, transfer)
    return float(misfit.by_errors(np.ones((1, 1))).min() / misfit.modelled) if misfit.modelled else np.inf


class Misfit:
    """Chi-square values of directions in the space of some patterns (points x patterns).

    `errors` are the standard errors of each point's. `modelled` counts the points compared with the model.
    """

    def __init__(self, loadings: Floats, errors: Floats, transfer: Sums | None) -> None:
        rows = telling_points(loadings, _MOST_POINTS)
        self._loadings, self._errors, self.points = loadings[rows], errors[rows, None], len(rows)
        self.modelled = 0
        if transfer is not None and len(rows := rows[transfer[rows].any(axis=1)]) > loadings.shape[1]:
            self.modelled = len(rows)
            self._fit(loadings[rows], errors[rows], _likely_buses(transfer[rows], loadings[rows]))

    def of(self, directions: Floats) -> Floats:
        """Each source lowers the voltage everywhere, so its pattern also has one sign."""
        patterns = self._loadings @ directions
        patterns *= np.sign((patterns**3).sum(axis=0))
        floor = self._errors**2 + (_PATTERN_ERROR * np.abs(patterns).max(axis=0)) ** 2
        cost = (np.minimum(patterns, 0) ** 2 / floor).sum(axis=0)
        if self.modelled:
            cost += (self.by_errors(directions) + self._volumes[:, None]).min(axis=0)
        return np.asarray(cost)

    def by_errors(self, directions: Floats) -> Floats:
        """Against the best bus: with errors along its path, and with independent ones. 2 x directions."""
        pairs = (directions[:, None] * directions).reshape(-1, directions.shape[1])
        return np.asarray((self._left @ pairs / ((self._size @ directions) ** 2 + 1e-30)).min(axis=1))

    def _fit(self, loadings: Floats, errors: Floats, shapes: Sums) -> None:
        """Generalised least squares of each shape's size, as forms in the direction."""
        shape, turning, eye = shapes.real[..., None], shapes.imag[..., None], np.eye(len(errors))
        shrunk = np.linalg.norm(np.linalg.pinv(loadings) @ shape, axis=1, keepdims=True)
        covariance = _POWER_ANGLE_ERROR**2 * turning * turning.swapaxes(1, 2)
        covariance += eye * (_PATTERN_ERROR**2 + np.minimum(errors * shrunk, 1) ** 2)
        on_path = _PATH_ERROR**2 * np.minimum(np.abs(shape), np.abs(shape).swapaxes(1, 2))
        covariance = covariance + np.stack([on_path, eye * (_IMPEDANCE_ERROR * shape) ** 2])
        columns = np.dstack([shape, np.broadcast_to(loadings, (len(shape), *loadings.shape))])
        products = columns.swapaxes(1, 2) @ np.linalg.solve(covariance, columns)
        self._size = products[..., 0, 1:] / products[..., 0, :1]
        left = products[..., 1:, 1:] - self._size[..., None] * products[..., :1, 1:]
        self._left = left.reshape(2, len(shape), -1)
        volumes = np.linalg.slogdet(covariance)[1]
        self._volumes = np.median(volumes - volumes[1], axis=1)


def _likely_buses(transfer: Sums, loadings: Floats) -> Sums:
    """Shapes x points: the model's patterns that lie nearest to the space of the measured ones."""
    shapes = bus_patterns(transfer).transpose(2, 0, 1)
    within = np.linalg.norm(shapes.real @ np.linalg.qr(loadings)[0], axis=2)
    nearest = np.argsort(-(within / (np.linalg.norm(shapes.real, axis=2) + 1e-30)).max(axis=1))
    return np.asarray(shapes[nearest[: _BUSES_PER_PATTERN * loadings.shape[1]]].reshape(-1, len(loadings)))
