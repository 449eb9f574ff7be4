"""Which graphs are narrow enough to eliminate."""

import numpy as np

from geoauto._graph.elimination_order import narrow_order
from tests.support.builders import graph_of, lattice


def test_wide_and_huge_graphs_have_no_order():
    assert narrow_order(lattice(10)) is not None
    assert narrow_order(lattice(24)) is None
    assert narrow_order(lattice(500)) is None
    assert narrow_order(graph_of(1 - np.eye(60))) is None
