"""A threshold and its scores in words."""

import textwrap

from geoauto._maps.threshold import Cut
from geoauto._report.summary import Summary

_REASONS = {
    "tss": "which best tells the observed yes from no (the highest TSS)",
    "prevalence": "which makes yes about as common as it was observed to be",
    "given": "as given",
}


def sentences(cut: Cut, kind: str) -> list[str]:
    said = [f"A site counts as yes where its {kind} probability is at least {cut.threshold:.4g}, {_REASONS[cut.rule]}."]
    scores = cut.scores
    if cut.ones:
        said.append(f"That finds {scores['sensitivity']:.1%} of the {cut.ones:,} sites that are yes (sensitivity).")
    if cut.zeros:
        said.append(f"It rules out {scores['specificity']:.1%} of the {cut.zeros:,} that are no (specificity).")
    if cut.ones and cut.zeros:
        said.append(f"TSS is {scores['tss']:.3f}, where chance gives 0 and a perfect map 1.")
        if cut.rule != "given":
            said.append("The same sites set the threshold, so these scores flatter.")
    if not (cut.ones or cut.zeros):
        said.append("The data have no response to score it against.")
    return said


def summarise(cut: Cut, kind: str, caveat: str = "") -> Summary:
    text = textwrap.fill(" ".join(sentences(cut, kind)), 100)
    return Summary(f"{caveat.upper()}\n{text}" if caveat else text)
