"""The likelihood near a reference point, from draws made there and reweighted (Geyer and Thompson 1992)."""

from functools import partial

import numpy as np
from scipy.special import logsumexp

from geoauto._model.joint import Joint
from geoauto._model.model import Derivatives
from geoauto._options.samplers import Auto
from geoauto._runtime import notes
from geoauto._sampling import plan, streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.drawing import Drawing
from geoauto._solvers.estimate import Run
from geoauto._solvers.newton import ascent

_KEPT_SHARE = 0.3  # of the draws' effective size


class _Sample:
    """Draws at a reference point, reweighted to estimate log Z nearby."""

    def __init__(
        self, joint: Joint, theta: np.ndarray, held: np.ndarray | None, count: int, seed: int, run: Run
    ) -> None:
        self._joint, self._theta, self._h = joint, theta, joint.h(theta)
        field = joint.field(theta, held)
        self.plan = plan.choose(field, Auto(), seed)
        with notes.gathered(announce=False) as log:
            drawn = Drawing(field, self.plan, seed).collect(count, partial(_with_pairs, joint), run.runner, "Drawing")
        self.mixed = not log.warnings
        self._batches, self._pairs = [batch for batch, _ in drawn], [pairs for _, pairs in drawn]
        firsts = np.cumsum([0] + [batch.count for batch in self._batches])
        independent = self.plan.name == "perfect"
        self._chain = np.concatenate(
            [
                at + (np.arange(b.count) if independent else b.chain)
                for at, b in zip(firsts, self._batches, strict=False)
            ]
        )
        self._linear = None if joint.model.centering == "centered" else self._measured(theta)

    def statistics(self, theta: np.ndarray) -> np.ndarray:
        return self._measured(theta) if self._linear is None else self._linear

    def _measured(self, theta: np.ndarray) -> np.ndarray:
        jacobian = self._joint.jacobian(theta)
        return np.concatenate(
            [self._joint.statistics(b, jacobian, p) for b, p in zip(self._batches, self._pairs, strict=True)]
        )

    def weights(self, theta: np.ndarray) -> tuple[np.ndarray, float]:
        """Normalised importance weights, and log Z(theta) - log Z(reference)."""
        joint, change = self._joint, theta - self._theta
        if self._linear is None:
            shift = joint.h(theta) - self._h
            logs = np.concatenate([joint.site_sums(batch, shift) for batch in self._batches])
            logs += np.concatenate(self._pairs) @ joint.eta(change)
        else:
            logs = self._linear @ change
        total = logsumexp(logs)
        return np.exp(logs - total), float(total - np.log(len(logs)))

    def moments(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The statistics' mean and covariance, and the mean's Monte Carlo covariance from the spread between chains."""
        weights, statistics = self.weights(theta)[0], self.statistics(theta)
        mean = weights @ statistics
        weighted = weights[:, None] * (statistics - mean)
        by_chain = np.array([np.bincount(self._chain, column) for column in weighted.T])
        return mean, weighted.T @ (statistics - mean), by_chain @ by_chain.T

    def mean_map(self, theta: np.ndarray) -> np.ndarray:
        weights = np.split(self.weights(theta)[0], np.cumsum([batch.count for batch in self._batches])[:-1])
        return sum(
            np.einsum("d,di->i", share, batch.unpack()) for share, batch in zip(weights, self._batches, strict=True)
        )  # type: ignore[return-value]


def _with_pairs(joint: Joint, batch: Batch) -> tuple[Batch, np.ndarray]:
    return batch, joint.pair_sums(batch)


class Round:
    """The likelihood near one reference point: free draws, and draws held at what was observed if some was not."""

    def __init__(self, joint: Joint, theta: np.ndarray, count: int, seed: int, run: Run) -> None:
        seen = joint.model.observed[joint.members]
        self._joint, self._reference = joint, theta
        self.free = _Sample(joint, theta, None, count, seed, run)
        self._held = None if seen.all() else _Sample(joint, theta, seen, count, streams.derive(seed, "held"), run)
        self._samples = [self.free] if self._held is None else [self.free, self._held]
        self.mixed = all(sample.mixed for sample in self._samples)

    def value(self, theta: np.ndarray) -> float:
        """The log-likelihood up to a constant, or minus infinity where the weights have too little effective size."""
        weights, logs = zip(*(sample.weights(theta) for sample in self._samples), strict=True)
        if not all(1 / (w @ w) >= _KEPT_SHARE * len(w) for w in weights):
            return -np.inf
        return (self._joint.observed_energy(theta) if self._held is None else logs[1]) - logs[0]

    def derivatives(self, theta: np.ndarray, curved: bool = False) -> tuple[Derivatives, np.ndarray]:
        """With the Monte Carlo covariance of the score."""
        joint = self._joint
        mean, complete, noise = self.free.moments(theta)
        if self._held is None:
            target, lost, more = joint.observed_statistics(joint.jacobian(theta)), 0 * complete, 0 * noise
        else:
            target, lost, more = self._held.moments(theta)
        observed = complete - lost
        if curved and joint.model.centering == "centered":
            observed += joint.curvature(
                theta, self.free.mean_map(theta) - (self._held.mean_map(theta) if self._held else joint.y)
            )
        return Derivatives(np.zeros(1), (target - mean)[None], complete[None], observed[None]), noise + more

    def climb(self) -> tuple[np.ndarray, bool, float]:
        """The best point in reach, whether it is a maximum, and how many standard errors away the first step aimed."""
        theta, value, distance = self._reference, self.value(self._reference), 0.0
        for _ in range(15):
            at = self.derivatives(theta)[0]
            step = ascent(at)[0][0]
            gain = float(step @ at.score[0])
            distance = distance or np.sqrt(max(gain, 0))
            if gain < 1e-5:
                return theta, bool(np.abs(step) @ self._joint.model.reach < 0.1), distance
            step /= max(1, np.abs(step) @ self._joint.model.reach / 5)
            limited = False
            for _ in range(30):
                if (reached := self.value(theta + step)) > value:
                    theta, value = theta + step, reached
                    break
                step = step / 2
                limited = limited or reached == -np.inf
            if limited:
                return theta, False, distance
        return theta, False, distance
