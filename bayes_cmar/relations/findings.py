"""What a posterior says about the relations, in sentences."""

from bayes_cmar.core.spec import SIDE_WORDS
from bayes_cmar.display.wording import describe_spaces, percent
from bayes_cmar.draws import Draws
from bayes_cmar.relations.adjustment import adjustment
from bayes_cmar.relations.spaces import modes

# A space whose credible radius is larger than this, in degrees, is called poorly determined.
_VAGUE = 45.0


def findings(record: Draws, prob: float) -> list[str]:
    problem, spec, found = record.problem, record.problem.spec, modes(record, prob)
    if not spec.n_relations:
        return ["The model has no long-run relation: each series wanders on its own."]
    lines = []
    for number, mode in enumerate(found, start=1):
        if len(found) > 1:
            lines.append(f"Mode {number} of {len(found)} has probability {mode.probability:.0%}.")
        lines += describe_spaces(problem, [mode.beta1.to_numpy(), mode.beta2.to_numpy()])
        radii = {SIDE_WORDS[j]: (mode.radius1, mode.radius2)[j] for j in spec.open_sides}
        if radii:
            within = " and ".join(f"{radius:.3g}° of this {word} space" for word, radius in radii.items())
            vague = " and ".join(word for word, radius in radii.items() if radius > _VAGUE)
            lines.append(
                f"In standardised units, {percent(prob)} of the draws lie within {within}."
                + (f" That is wide: the data say little about the {vague} weights." if vague else "")
            )
    kind = "stationary" if spec.n_relations == spec.n_cells else "I(1)"
    life = adjustment(record, prob).loc["half-life of the largest root"]
    if life["weak"]:
        lines.append(
            f"Adjustment is weak: the slowest deviation takes at least {life['bound']:.3g} periods to halve "
            f"({percent(prob)} bound). The sample is too short to give an upper limit, so the median of "
            f"{life['median']:.3g} is mostly the prior's."
        )
    else:
        lines.append(
            f"The slowest deviation halves in {life['median']:.3g} periods ({percent(prob)} interval "
            f"{life['lower']:.3g} to {life['upper']:.3g})."
        )
    lines[-1] += (
        f" The system is {kind} with probability {record.probability_i1:.2f}. All this takes the ranks as given; it is "
        "no test for cointegration."
    )
    return lines
