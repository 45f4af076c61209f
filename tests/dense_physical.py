"""One source's posterior under the physical prior, by quadrature of the dense likelihood.

Frequency and sky lie on a grid, which closes in on the posterior. Each node has a shifted grid in cos ι and ψ, and
each of its cells one draw of the complex amplitude that is left. Nothing here uses the product's likelihood.
"""

import dense
import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

NAMES = ("frequency", "latitude", "longitude", "amplitude", "inclination", "polarization", "phase")
_NEGLIGIBLE = 16  # in ln L


class PhysicalQuadrature:
    def __init__(self, channels, dt, covariances, band, limits, points=(48, 28, 40)):
        """`channels` and `covariances` hold each channel's data and autocovariance. `limits` are those of A."""
        self._unit, self._random = limits[0], np.random.default_rng(0)
        self._prepare(channels, dt, covariances, np.mean(band))
        whole = np.array([band, (-1, 1), (0, 2 * np.pi)])  # frequency, sin latitude, longitude
        box = whole
        for _ in range(6):
            nodes, matrices, vectors = self._grid(box, points)
            guide = self._guide(matrices, vectors)
            cell = np.diff(box).ravel() / points
            weighty = nodes[guide > guide.max() - _NEGLIGIBLE]
            closer = np.transpose([weighty.min(axis=0) - 1.5 * cell, weighty.max(axis=0) + 1.5 * cell])
            closer = closer.clip(whole[:, :1], whole[:, 1:])
            if np.prod(np.diff(closer) / np.diff(box)) > 0.5:
                break
            box = closer

        chances = special.softmax(0.8 * guide)
        chosen = np.cumsum(chances).searchsorted((np.arange(6000) + 0.5) / 6000)
        log_shares = -np.log(chances[chosen] * len(nodes)) + np.log(np.prod(np.diff(box) / np.diff(whole)))
        tilts, turns = (-1.0, 1.0), (0.0, np.pi / 2)
        for _ in range(2):
            few = chosen[::20]
            logs, extrinsic = self._orientations(matrices[few], vectors[few], tilts, turns, limits, 64)
            tilts, turns = self._closer(extrinsic[logs > logs.max() - _NEGLIGIBLE], tilts, turns)
        logs, extrinsic = self._orientations(matrices[chosen], vectors[chosen], tilts, turns, limits, 24)
        logs += log_shares[:, None]

        self.log_evidence = special.logsumexp(logs) - np.log(logs.size)
        weights = special.softmax(logs.ravel())
        self.effective_points = 1 / np.square(weights).sum()
        picked = self._random.choice(len(weights), 100_000, p=weights)
        frequency, sine, longitude = nodes[chosen[picked // logs.shape[1]]].T
        columns = frequency, np.arcsin(sine), longitude, *extrinsic.reshape(-1, 4)[picked].T
        self.draws = dict(zip(NAMES, columns, strict=True))

    def _prepare(self, channels, dt, covariances, carrier):
        """The likelihood of any envelope on the carrier that a cubic spline follows."""
        times = dt * np.arange(len(next(iter(channels.values()))))
        self._knots, self._carrier, self._channels = np.linspace(0, times[-1], 72), carrier, {}
        waves = CubicSpline(self._knots, np.eye(72))(times) * np.exp(2j * np.pi * carrier * times)[:, None]
        for name, data in channels.items():
            whiten = dense.whitener(covariances[name], np.isnan(data))
            columns = whiten(np.hstack([waves.real, -waves.imag]))
            self._channels[name] = columns.T @ columns, columns.T @ whiten(data)

    def _grid(self, box, points):
        axes = [low + (high - low) * (np.arange(n) + 0.5) / n for (low, high), n in zip(box, points, strict=True)]
        slide = self._unit * np.exp(2j * np.pi * np.outer(axes[0] - self._carrier, self._knots))
        matrices, vectors = np.zeros((*points, 4, 4)), np.zeros((*points, 4))
        for name, (gram, projection) in self._channels.items():
            for i, j in np.ndindex(points[1:]):
                place = box[0].mean(), np.arcsin(axes[1][i]), axes[2][j]
                values = slide[:, None] * dense.polarizations(*place, self._knots, channel=name).T
                values = np.stack([values, 1j * values], axis=2).reshape(points[0], 4, -1)
                values = np.concatenate([values.real, values.imag], axis=2)
                matrices[:, i, j] += (values.reshape(-1, len(gram)) @ gram).reshape(values.shape) @ values.mT
                vectors[:, i, j] += values @ projection
        nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        return nodes.reshape(-1, 3), matrices.reshape(-1, 4, 4), vectors.reshape(-1, 4)

    @staticmethod
    def _guide(matrices, vectors):
        """The F-statistic, which says where to look."""
        regular = matrices + 1e-9 * np.eye(4) * matrices.max()
        return 0.5 * (vectors * np.linalg.solve(regular, vectors[..., None])[..., 0]).sum(-1)

    def _orientations(self, matrices, vectors, tilts, turns, limits, side):
        """Log-weights (node, cell), whose mean is the node's integral, and each cell's four parameters."""
        shifts = self._random.random((2, len(matrices), 1))
        places = (np.indices((side, side)).reshape(2, 1, -1) + shifts) / side
        cosine, polarization = tilts[0] + np.ptp(tilts) * places[0], turns[0] + np.ptp(turns) * places[1]
        # h+ and h× for A = 1 and φ0 = 0, from their definition.
        p, x = -(1 + cosine**2), 2j * cosine
        c, s = np.cos(2 * polarization), np.sin(2 * polarization)
        shape = np.stack([p * c - x * s, p * s + x * c], axis=-1)
        one, other = shape.view(float), (1j * shape).view(float)
        pulled = one @ matrices
        n00, n01, n11 = (pulled * one).sum(-1), (pulled * other).sum(-1), (other @ matrices * other).sum(-1)
        # With the Cholesky factor [[a, 0], [b, d]] of that 2 × 2 matrix:
        a = np.sqrt(n00)
        b, d = n01 / a, np.sqrt(n11 - n01**2 / n00)
        first = (one @ vectors[..., None])[..., 0] / a
        second = ((other @ vectors[..., None])[..., 0] - b * first) / d
        noise = self._random.standard_normal((2, *first.shape))
        imaginary = (second + noise[1]) / d
        drawn = (first + noise[0] - b * imaginary) / a + 1j * imaginary
        amplitude = self._unit * np.abs(drawn)
        logs = 0.5 * (first**2 + second**2) - np.log(a * d * np.abs(drawn) ** 2 * np.log(limits[1] / limits[0]))
        logs += np.log(np.ptp(tilts) * np.ptp(turns) / np.pi)
        logs[(amplitude < limits[0]) | (amplitude > limits[1])] = -np.inf
        return logs, np.stack([amplitude, np.arccos(cosine), polarization, -np.angle(drawn)], axis=-1)

    @staticmethod
    def _closer(weighty, tilts, turns):
        cosine, margin = np.cos(weighty[:, 1]), np.ptp(tilts) / 20
        tilts = max(cosine.min() - margin, -1), min(cosine.max() + margin, 1)
        centre = np.angle(np.exp(4j * weighty[:, 2]).mean()) / 4
        reach = np.abs(np.angle(np.exp(4j * (weighty[:, 2] - centre)))).max() / 4 + np.ptp(turns) / 20
        return tilts, (centre - min(reach, np.pi / 4), centre + min(reach, np.pi / 4))


def compare(draws, reference):
    """For each parameter, the offset of the mean in standard deviations, and the ratio of the widths.

    Angles lie on the circle over which they are identified. The amplitude is taken in its logarithm.
    """
    found = {}
    for name, own in draws.items():
        truth = reference[name]
        if turn := {"longitude": 1, "polarization": 4, "phase": 2}.get(name):
            centre = np.angle(np.exp(1j * turn * truth).mean())
            own, truth = (np.angle(np.exp(1j * (turn * each - centre))) for each in (own, truth))
        if name == "amplitude":
            own, truth = np.log(own), np.log(truth)
        found[name] = (own.mean() - truth.mean()) / truth.std(), own.std() / truth.std()
    return found
