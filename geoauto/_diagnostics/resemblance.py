"""At fit time: whether maps drawn from the fit resemble the observed one."""

import numpy as np

from geoauto._model.joint import Joint
from geoauto._model.model import Model
from geoauto._runtime import progress
from geoauto._runtime.errors import GeoautoError
from geoauto._sampling.batch import Batch
from geoauto._sampling.chains import Chains
from geoauto._sampling.degeneracy import Comparison, Resemblance
from geoauto._sampling.field import NARROW, WIDE, Field

_SEED = 0  # fixed, so that the same data always get the same verdict
_ROUNDS = 6
_BURN_INS = (4, 24)
_SMALL_MAP = 4_000
_WORSE_BRIER, _SURPRISING = 1.015, 3.0


def examine(model: Model, theta: np.ndarray, baseline: np.ndarray | None) -> Comparison | None:
    """Run chains from all 0 and from all 1, for longer if they seem to fail. None if the fit cannot be sampled.

    `baseline` holds the baseline's parameters.
    """
    if model.observed.all():  # each slice is drawn given its observed past, so all can be drawn at once
        joint = Joint.of(model, ~model.held)
        members, field = joint.members, joint.field(theta)
    else:
        members, field = np.arange(model.size), model.field(theta)
    y = model.y[members]
    counter = Resemblance(field.graph, y, (model.observed & ~model.held)[members])
    with progress.task("Drawing maps from the fit", len(_BURN_INS)) as report:
        for number, burn_in in enumerate(_BURN_INS, 1):
            try:
                batch = _draws(field, burn_in)
            except GeoautoError:
                return None
            comparison = counter.compare_chains(counter.measure(batch).reshape(_ROUNDS, batch.chains, -1))
            if comparison.alike and baseline is not None:
                rival = model.past_only().conditional(baseline)[members]
                scores = _worse_brier_scores(field, batch, y, rival)
                step = model.layout.step[members]
                if scores is None and any(model.graph.lags) and np.ptp(step):  # a forecast resembles the last step most
                    scores = _worse_brier_scores(field, batch, y, np.where(step == step.max(), rival, np.nan))
                comparison = comparison._replace(brier=scores)
            if comparison.alike:
                break
            report(number)
    return comparison


def _worse_brier_scores(field: Field, batch: Batch, y: np.ndarray, rival: np.ndarray) -> list[float] | None:
    """The Brier scores of the marginal map and of its `rival`, if ours is clearly the worse.

    The right number of ones can still lie in the wrong places. The rival was fitted to this very map, so it must
    win by more than it would if the map were one of the draws.
    """
    sites = np.flatnonzero(np.isfinite(rival)).astype(np.uint32)
    if not len(sites):
        return None
    y, rival = y[sites], rival[sites]
    # Two halves of the chains have independent Monte Carlo errors, which cancel in a product.
    one, other = (half.mean(axis=1) for half in np.hsplit(batch.mean_probabilities(field)[sites].astype(np.float64), 2))
    ours, theirs = np.mean((y - one) * (y - other)), np.mean((y - rival) ** 2)
    direction = rival - one
    drawn = batch.sums(sites, sites, direction)[batch.chain >= batch.chains // 2]
    surprise = (direction @ y - drawn.mean()) / max(drawn.std(), 1e-9)
    return [float(ours), float(theirs)] if ours > _WORSE_BRIER * theirs and surprise > _SURPRISING else None


def _draws(field: Field, burn_in: int) -> Batch:
    chains = Chains(field, _SEED, 0, WIDE if field.size < _SMALL_MAP else NARROW)
    bits = np.tile(chains.state, (_ROUNDS, 1))
    for stage in field.stages:
        chains.aim(field, stage)
        chains.disperse()
        chains.move(burn_in, cluster=True)
        for state in bits:
            chains.move(1, cluster=True)
            state[stage] = chains.state[stage]
    return Batch(bits, chains.count, _ROUNDS * chains.count)
