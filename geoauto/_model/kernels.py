"""Logits, their gradients and the sums that make up the pseudolikelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cpu import CPUContext
from numba.core.typing import Context, Signature

from geoauto._graph.graph import GraphArrays
from geoauto._graph.runs import stretch
from geoauto._runtime.compiling import Typed, inlined, intrinsic, kernel, summing_kernel

_BLOCK = 512  # sites whose gradients fit in the cache, and whose factors of at most 2 cannot overflow


class Links(NamedTuple):
    """A graph with its runs, and what neighbours are compared with: `centre`, unless the model is `centered`."""

    graph: GraphArrays
    runs: np.ndarray
    centre: float
    centered: bool


# A model as kernels take it: x as [column, site], and its links.
ModelData = tuple[np.ndarray, Links]


@intrinsic
def _power_of_two(typing: Context, exponent: types.Integer) -> Typed:
    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        wide = ir.IntType(64)
        biased = builder.add(builder.sext(values[0], wide), wide(1023))
        return builder.bitcast(builder.shl(biased, wide(52)), ir.DoubleType())

    return types.float64(types.int32), build


@inlined
def _exp_of_negative(x: float) -> float:
    """exp(x) for x <= 0, to about 1e-14, in operations that vectorise where the C library's call does not."""
    x = max(x, -700.0)
    twos = np.int32(x * 1.4426950408889634 - 0.5)
    r = x - twos * 0.6931471805599453
    tail = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800)))))
    return (1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * tail)))))) * _power_of_two(twos)


@summing_kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@summing_kernel
def _prepare(data: ModelData, theta: np.ndarray, y: np.ndarray, work: np.ndarray) -> None:
    """Fill the rows of `work` with x'beta, y - c and, when centered, mu (1 - mu) and 1 - 2 mu."""
    x, (_, _, centre, centered) = data
    linear, deviation, slope, bend = work[0], work[1], work[2], work[3]
    linear[:] = 0
    for a in range(len(x)):
        column, coefficient = x[a], theta[a]
        for i in range(len(y)):
            linear[i] += coefficient * column[i]
    if centered:
        for i in range(len(y)):
            small = _exp_of_negative(-abs(linear[i]))
            large = 1 / (1 + small)
            mu = large if linear[i] >= 0 else small * large
            deviation[i], slope[i], bend[i] = y[i] - mu, small * large * large, 1 - 2 * mu
    else:
        for i in range(len(y)):
            deviation[i] = y[i] - centre


@summing_kernel
def _block(data: ModelData, theta: np.ndarray, work: np.ndarray, start: int, logit: np.ndarray, g: np.ndarray) -> None:
    """Logits and gradients of the sites from `start` on, as many as `logit` is long."""
    x, links = data
    count, eta, done = len(logit), theta[len(x) :], 0
    while done < count:
        stop, is_run = stretch(links.runs, start + done)
        sites = min(stop - start, count) - done
        if is_run:
            _gradients_of_run(data, eta, work, start + done, sites, g, done)
        else:
            _gradients_by_site(data, eta, work, start + done, sites, g, done)
        done += sites
    linear = work[0, start : start + count]
    for i in range(count):
        logit[i] = linear[i]
    for k in range(len(eta)):
        for i in range(count):
            logit[i] += eta[k] * g[len(x) + k, i]


@summing_kernel
def _gradients_by_site(
    data: ModelData, eta: np.ndarray, work: np.ndarray, start: int, count: int, g: np.ndarray, at: int
) -> None:
    """Put the gradients of `count` sites from `start` on into g[:, at:]."""
    x, ((indptr, indices, kind, weight), _, _, centered) = data
    deviation, slope, bounds = work[1], work[2], indptr[start : start + count + 1].view(np.uint64)
    first = bounds[0]
    if len(eta) == 1:
        row = g[len(x), at : at + count]
        for i in range(count):
            total = 0.0
            for entry in range(bounds[i], bounds[i + 1]):
                total = _add(total, weight[entry] * deviation[indices[entry]])
            row[i] = total
    else:
        autocovariates = g[len(x) :, at : at + count]
        autocovariates[:] = 0
        for i in range(count):
            for entry in range(bounds[i], bounds[i + 1]):
                autocovariates[kind[entry], i] += weight[entry] * deviation[indices[entry]]
    pull = np.empty(np.int64(bounds[count] - first) if centered else 0)
    for entry in range(np.uint64(len(pull))):
        pull[entry] = eta[kind[first + entry]] * weight[first + entry] * slope[indices[first + entry]]
    for a in range(len(x)):
        column, own, row = x[a], x[a, start : start + count], g[a, at : at + count]
        for i in range(count):
            row[i] = own[i]
        for i in range(count if centered else 0):
            total = 0.0
            for entry in range(bounds[i], bounds[i + 1]):
                total = _add(total, pull[entry - first] * column[indices[entry]])
            row[i] -= total


@summing_kernel
def _gradients_of_run(
    data: ModelData, eta: np.ndarray, work: np.ndarray, start: int, count: int, g: np.ndarray, at: int
) -> None:
    """The same for sites of one run, a link of the first site at a time."""
    x, ((indptr, indices, kind, weight), _, _, centered) = data
    sites, own, to = np.uint64(count), np.uint64(start), np.uint64(at)
    for a in range(len(g)):
        for i in range(sites):
            g[a, to + i] = x[a, own + i] if a < len(x) else 0.0
    for entry in range(indptr[start], indptr[start + 1]):
        j, row, w = np.uint64(indices[entry]), len(x) + kind[entry], weight[entry]
        for i in range(sites):
            g[row, to + i] += w * work[1, j + i]
        pull = eta[kind[entry]] * w
        for a in range(len(x) if centered else 0):
            for i in range(sites):
                g[a, to + i] -= pull * work[2, j + i] * x[a, j + i]


@kernel
def _add(total: float, term: float) -> float:
    """An addition that may not be reordered, which keeps LLVM from vectorising a loop over a few neighbours."""
    return total + term


@summing_kernel
def received_sums(links: Links, classes: int, values: np.ndarray) -> np.ndarray:
    """sum_i w_ij values_i as [class, site j]."""
    indptr, indices, kind, weight = links.graph
    received, bounds, start = np.zeros((classes, len(values))), indptr.view(np.uint64), 0
    while start < len(values):
        stop, is_run = stretch(links.runs, start)
        if is_run:
            for entry in range(bounds[start], bounds[start + 1]):
                k, j, w = kind[entry], np.uint64(indices[entry]), weight[entry]
                for step in range(np.uint64(stop - start)):
                    received[k, j + step] += w * values[np.uint64(start) + step]
        else:
            for i in range(np.uint64(start), np.uint64(stop)):
                for entry in range(bounds[i], bounds[i + np.uint64(1)]):
                    received[kind[entry], indices[entry]] += weight[entry] * values[i]
        start = stop
    return received


@summing_kernel
def _add_curvature(data: ModelData, theta: np.ndarray, work: np.ndarray, residual: np.ndarray, out: np.ndarray) -> None:
    """Add sum_i residual_i D2 f_i, which only the centered model has."""
    x, links = data
    columns, size = x.shape
    eta, slope, bend = theta[columns:], work[2], work[3]
    received, bent, scaled = received_sums(links, len(eta), residual), np.zeros(size), np.empty(size)
    for k in range(len(eta)):
        for j in range(size):
            received[k, j] *= slope[j]
            bent[j] += eta[k] * received[k, j] * bend[j]
    for a in range(columns):
        for j in range(size):
            scaled[j] = bent[j] * x[a, j]
        for b in range(a, len(theta)):
            term = _dot(scaled, x[b]) if b < columns else _dot(received[b - columns], x[a])
            out[a, b] -= term
            out[b, a] = out[a, b]


@summing_kernel
def _score(logit: np.ndarray, y: np.ndarray, terms: np.ndarray, residual: np.ndarray, variance: np.ndarray) -> float:
    """Fill in y - p and p (1 - p) for the terms; return their log probability."""
    loss, product = 0.0, 1.0
    for i in range(len(logit)):
        sign, counts = 2.0 * y[i] - 1, 1.0 if terms[i] else 0.0
        margin = sign * logit[i]
        small = counts * _exp_of_negative(-abs(margin))
        large = 1 / (1 + small)
        residual[i] = counts * sign * (small * large if margin >= 0 else large)
        variance[i] = small * large * large
        loss += counts * max(-margin, 0.0)
        product *= 1 + small
    return -loss - np.log(product)


@kernel
def score_terms(
    logit: np.ndarray, y: np.ndarray, terms: np.ndarray, residual: np.ndarray, variance: np.ndarray
) -> float:
    """As `_score`, for any number of sites."""
    value = 0.0
    for start in range(0, len(y), _BLOCK):
        value += _score(logit[start : start + _BLOCK], y[start:], terms[start:], residual[start:], variance[start:])
    return value


@kernel
def pseudolikelihood(
    data: ModelData, terms: np.ndarray, thetas: np.ndarray, ys: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Value, score, information and observed curvature at each of `thetas`, for the responses ys[rows]."""
    (batch, count), size = thetas.shape, len(terms)
    value, score, information = np.zeros(batch), np.zeros((batch, count)), np.zeros((batch, count, count))
    curvature = np.zeros((batch, count, count))
    work, residual, g = np.empty((4, size)), np.empty(size), np.empty((count, _BLOCK))
    logit, variance, weighted = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for item in range(batch):
        theta, y = thetas[item], ys[rows[item]]
        _prepare(data, theta, y, work)
        for start in range(0, size, _BLOCK):
            stop = min(start + _BLOCK, size)
            _block(data, theta, work, start, logit[: stop - start], g)
            value[item] += _score(logit[: stop - start], y[start:], terms[start:], residual[start:], variance)
            for a in range(count):
                score[item, a] += _dot(residual[start:stop], g[a])
                for i in range(stop - start):
                    weighted[i] = variance[i] * g[a, i]
                for b in range(a + 1):
                    information[item, a, b] += _dot(weighted[: stop - start], g[b])
                    information[item, b, a] = information[item, a, b]
        if data[1].centered:
            _add_curvature(data, theta, work, residual, curvature[item])
    return value, score, information, information - curvature


@kernel
def logits_and_gradients(data: ModelData, theta: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """f, and g as [parameter, site]."""
    work, logit, g = np.empty((4, len(y))), np.empty(len(y)), np.empty((len(theta), len(y)))
    _prepare(data, theta, y, work)
    _block(data, theta, work, 0, logit, g)
    return logit, g


@kernel
def logits(data: ModelData, theta: np.ndarray, y: np.ndarray) -> np.ndarray:
    """f alone, in little memory."""
    work, logit, g = np.empty((4, len(y))), np.empty(len(y)), np.empty((len(theta), _BLOCK))
    _prepare(data, theta, y, work)
    for start in range(0, len(y), _BLOCK):
        _block(data, theta, work, start, logit[start : start + _BLOCK], g)
    return logit


@kernel
def curvature(data: ModelData, theta: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """sum_i residual_i D2 f_i."""
    work, out = np.empty((4, len(residual))), np.zeros((len(theta), len(theta)))
    if data[1].centered:
        _prepare(data, theta, np.zeros(len(residual), np.uint8), work)
        _add_curvature(data, theta, work, residual, out)
    return out


@kernel
def neighbour_sums(links: Links, spatial: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """(Id + A) times each row of `scores`, counting a neighbour once however many classes link it."""
    (indptr, indices, kind, _), size = links.graph, scores.shape[1]
    sums, seen_by, start = scores.copy(), np.full(size, -1), 0
    while start < size:
        stop, is_run = stretch(links.runs, start)
        together = min(stop - start, _BLOCK) if is_run else 1
        for i in range(start, start + 1 if is_run else stop):
            for entry in range(indptr[i], indptr[i + 1]):
                j = np.uint64(indices[entry])
                if spatial[kind[entry]] and seen_by[j] != i:
                    seen_by[j] = i
                    for a in range(len(scores)):
                        for step in range(np.uint64(together)):
                            sums[a, np.uint64(i) + step] += scores[a, j + step]
        start = start + together if is_run else stop
    return sums


@summing_kernel
def sums_by_group(
    g: np.ndarray, residual: np.ndarray, variance: np.ndarray, group: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """The score and information of each group of sites, a run of consecutive members at a time."""
    count, size = g.shape
    score, information, weighted = np.zeros((groups, count)), np.zeros((groups, count, count)), np.empty(_BLOCK)
    start = 0
    while start < size:
        stop, at = start + 1, group[start]
        while stop < min(start + _BLOCK, size) and group[stop] == at:
            stop += 1
        for a in range(count):
            own = g[a, start:stop]
            score[at, a] += _dot(own, residual[start:stop])
            for i in range(stop - start):
                weighted[i] = variance[start + i] * own[i]
            for b in range(a + 1):
                information[at, a, b] += _dot(weighted[: stop - start], g[b, start:stop])
                information[at, b, a] = information[at, a, b]
        start = stop
    return score, information
