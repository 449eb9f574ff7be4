"""The bootstrap, Monte Carlo likelihood and Bayes on Hughes's design, beside ngspatial where R has it."""

from common import HUGHES, hughes, in_turns, ngspatial, seconds, show

import geoauto


def fit(data, **options):
    return geoauto.fit(HUGHES, data, seed=1, **options)


def beside(work, ours, peer, target):
    if peer is None:
        print(f"{work}: {1e3 * ours:.3f} ms; R with ngspatial was not found")
    elif target is None:
        print(f"{work}: {1e3 * ours:.3f} ms, ngspatial {1e3 * peer:.0f} ms -> {peer / ours:.0f}")
    else:
        show(work, f"{1e3 * ours:.3f} ms, ngspatial {1e3 * peer:.0f} ms", peer / ours, target)


small = hughes(30)
ours = seconds(lambda: fit(small, uncertainty=geoauto.Bootstrap(4000), threads=1)) / 4000
peer = ngspatial('autologistic(Z ~ X - 1, A = A, control = list(confint = "bootstrap", bootit = 60, parallel = FALSE))')
beside("Bootstrap replicate, 30 x 30, one thread", ours, peer and peer / 60, 1200)

truth = {"x": 1, "y": 1, "eta": 0.6}
ours = seconds(lambda: geoauto.simulate(HUGHES, small, truth, draws=8192, sampler="perfect", threads=1)) / 8192
peer = ngspatial("for (i in 1:50) rautologistic(X, A, c(1, 1, 0.6))")
beside("Perfect draw, 30 x 30, one thread", ours, peer and peer / 50, None)

large = hughes(200)
one, two = in_turns([lambda n=n: fit(large, uncertainty=geoauto.Bootstrap(2000), threads=n) for n in (1, 2)], 3)
show("2,000 replicates, 200 x 200, two threads", "seconds", two, 60, at_least=False)
show("The same, two threads against one", f"{one:.1f} s and {two:.1f} s", one / two, 1.7)

middle = hughes(40)
show("mcml, 40 x 40", "seconds", seconds(lambda: fit(middle, method="mcml", threads=2), 2), 5, at_least=False)

fits = []
ours = seconds(lambda: fits.append(fit(small, method="bayes", threads=2)), 2)
size = fits[0].coefficients().effective_size.min()
show("bayes, 30 x 30", f"seconds to an effective size of {size:.0f}", ours, 30, at_least=False)
ours = seconds(lambda: fit(small, method="bayes", threads=1), 1) / (
    fits[0].details["steps"] * fits[0].samples.sizes["chain"]
)
peer = ngspatial(
    'autologistic(Z ~ X - 1, A = A, method = "Bayes", control = list(trainit = 100, minit = 100, maxit = 100))'
)
beside("Bayes step, one thread, training charged to ours", ours, peer and peer / 200, None)
