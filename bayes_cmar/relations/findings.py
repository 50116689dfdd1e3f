"""What a posterior says about the relations, in sentences, and the effects of the regressors."""

import numpy as np
import pandas as pd

from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.core.thinning import tails
from bayes_cmar.data import quantities
from bayes_cmar.data.dates import period_word
from bayes_cmar.display.summary import format_number
from bayes_cmar.display.wording import percent
from bayes_cmar.draws import BandLaw, Draws
from bayes_cmar.relations.adjustment import adjustment
from bayes_cmar.relations.equations import Equations
from bayes_cmar.relations.spaces import modes
from bayes_cmar.support.arguments import joined

# A space whose credible radius is larger than this, in degrees, is called poorly determined.
_VAGUE = 45.0
_MOST_LISTED = 12


def equations_in_words(record: Draws, solved: list[Equations], prob: float) -> list[str]:
    """The equations of each mode, and how sure they are."""
    spec, found, lines = record.problem.spec, modes(record, prob), []
    for number, (mode, equations) in enumerate(zip(found, solved, strict=True), start=1):
        if len(found) > 1:
            lines.append(f"Mode {number} of {len(found)} has probability {mode.probability:.0%}.")
        lines += equations.lines
        if vague := [SIDE_WORDS[j] for j in spec.open_sides if (mode.radius1, mode.radius2)[j] > _VAGUE]:
            lines.append(
                f"The data say little about the {' and '.join(vague)} weights above. Go by their intervals alone."
            )
    if len(spec.open_sides) == 1 and 1 < spec.dims[full := 1 - spec.open_sides[0]] <= _MOST_LISTED:
        shared = joined(record.problem.labels(full))
        lines.append(f"The weights are the same for {shared}.")
    return lines


def findings(record: Draws, solved: list[Equations], prob: float) -> list[str]:
    """The equations, and how fast the whole system reverts."""
    spec = record.problem.spec
    if not spec.n_relations:
        return ["The model has no long-run relation: each series wanders on its own."]
    kind, periods = "stationary" if spec.n_relations == spec.n_cells else "I(1)", f"{period_word(record.problem.time)}s"
    life = adjustment(record, prob).loc["half-life of the largest root"]
    speed = (
        f"The slowest deviation halves in {life['median']:.3g} {periods} ({life['lower']:.3g} to {life['upper']:.3g})."
    )
    if life["weak"]:
        speed = (
            f"Some adjustment is weak: the slowest deviation takes at least {life['bound']:.3g} {periods} to halve. "
            "The sample is too short to give an upper limit."
        )
        speed += f" The median of {life['median']:.3g} is mostly the prior's." * bool(np.isfinite(life["median"]))
        speed = speed if np.isfinite(life["bound"]) else "Some deviation never dies out."
    return [
        *equations_in_words(record, solved, prob),
        f"{speed} The system is {kind} with probability {record.probability_i1:.2f}. Intervals and bounds hold with "
        f"probability {percent(prob)}. All this takes the ranks as given; it is no test for cointegration.",
    ]


def effect_tables(record: Draws, prob: float, law: BandLaw = None) -> dict[str, pd.DataFrame]:
    """The drift, and the effect on each cell of each regressor and event, by their captions."""
    problem, drawn = record.problem, record.under(law).flat
    outside = [name for name in problem.regressors if name not in problem.shifts]
    if not outside and not problem.spec.drifting:
        return {}
    arrays = quantities.arrays(problem.design, np.vstack([record.estimate.state, drawn]))
    found: dict[str, tuple[Array, list[int] | None]] = {
        f"The effect of {name} on each cell's change": (arrays["exog"][:, i], None) for i, name in enumerate(outside)
    }
    if problem.spec.drifting:
        found[f"The drift in each {period_word(problem.time)}"] = (arrays["drift"], list(problem.spec.drifting))
    tables = {}
    for caption, (values, rows) in found.items():
        centre = values[0] if record.is_point else np.median(values[1:], axis=0)
        stars = np.where(np.quantile(values[1:], tails(prob), axis=0).prod(axis=0) > 0, "*", " ")
        table = pd.DataFrame(centre, problem.labels(0), problem.labels(1)).map(format_number) + stars
        tables[f"{caption}; * if its {percent(prob)} interval excludes zero"] = (
            table if rows is None else table.iloc[rows]
        )
    return tables
