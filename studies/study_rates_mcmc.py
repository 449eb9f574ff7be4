"""fit_rates against a long MCMC of the same model. A full run saves the MCMC's summaries for the tests."""

import json
import sys
from pathlib import Path

import pandas as pd
from common import show

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.leroux_mcmc import effective_size, sample
from tests.support.rate_cases import CASES, PENN, SUMMARIES, TARGETS, gaps, summarise

DRAWS = 25_000  # in each of four chains

if __name__ == "__main__":
    length = int(sys.argv[1]) if len(sys.argv) > 1 else DRAWS
    cases = {name: case() for name, case in CASES.items() if name == "small" or PENN.exists()}
    summaries, sizes = {}, {}
    for name, case in cases.items():
        draws = sample(case.counts(), length)
        summaries[name] = summarise(draws)
        sizes[name] = {part: round(effective_size(values).min()) for part, values in draws._asdict().items()}
    show(f"Smallest effective size in 4 chains of {length:,} draws", pd.DataFrame(sizes))
    if length >= DRAWS and PENN.exists():
        SUMMARIES.write_text(json.dumps(summaries) + "\n")
    table = pd.DataFrame({name: gaps(case, summaries[name]) for name, case in cases.items()})
    show("Largest gap between fit_rates and the MCMC", table.assign(target=[TARGETS[kind] for kind, _ in table.index]))
