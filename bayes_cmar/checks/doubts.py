"""The named warnings that a fit or a posterior deserves."""

import numpy as np

from bayes_cmar import errors
from bayes_cmar.bayes.convergence import MAX_RHAT, MIN_ESS, monitored
from bayes_cmar.bayes.modes import ModeDraws
from bayes_cmar.bayes.noise.choice import KRONECKER, Noise, weighs_dates
from bayes_cmar.bayes.run import MIN_ROUND_TRIPS, Run
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.classical.search import CLOSE_GAP
from bayes_cmar.core.granger import is_integrated, largest_root
from bayes_cmar.core.likelihood import Surface, log_likelihood
from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.core.subspaces import largest_angles
from bayes_cmar.core.thinning import pooled, thinned
from bayes_cmar.draws import Draws
from bayes_cmar.errors import CMARWarning
from bayes_cmar.support.arguments import p_in_words

_TAIL, _LEAST_NU = 0.001, 2.5
# Draws within this many degrees of each other differ by rounding: a restriction fixes that space.
_FIXED = 1e-6
# With fewer, 95% asymptotic intervals for the spaces covered 40-60% in simulation.
MIN_REVERSIONS = 50
MIN_PROBABILITY_I1 = 0.9


def covariance_warnings(fitted: Estimate, noise: Noise = KRONECKER, complete: bool = True) -> list[CMARWarning]:
    test = fitted.separability
    if noise.covariance == "full" or not test.rejected:
        return []
    if not complete:
        message = "the Kronecker covariance is rejected, so the intervals can be too narrow"
        return [errors.SeparabilityWarning(f"{message}. Use CMAR(..., noise='flexible'), which has a full covariance")]
    return [
        errors.SeparabilityWarning(
            f"the Kronecker covariance is rejected (χ² = {test.statistic:.0f} on {test.df} degrees of freedom, "
            f"{p_in_words(test.p_value)}), so posterior and model-based intervals can be too narrow. Sample the "
            "posterior with CMAR(..., noise='auto'), which allows a full covariance, or check them against the wild "
            "bootstrap: interval(name, law='wild') on a frequentist fit, or --law wild"
        )
    ]


def search_warnings(fitted: Estimate) -> list[CMARWarning]:
    found: list[CMARWarning] = []
    best, search = fitted.best, fitted.search
    if not best.converged:
        message = f"the gradient test failed at the best point found (norm {best.gradient_norm:.2g})"
        found.append(errors.OptimisationWarning(f"{message}, so it may not be a maximum"))
    if not search.settled:
        message = f"{search.n_starts} starts were too few to be sure of the highest peak, which {best.hits} reached"
        found.append(errors.OptimisationWarning(f"{message}. Pass a larger number of starts"))
    return found


def fit_warnings(fitted: Estimate) -> list[CMARWarning]:
    found = search_warnings(fitted)
    gaps = [fitted.best.value - peak.value for peak in fitted.search.peaks[1:]]
    if gaps and gaps[0] < CLOSE_GAP:
        found.append(
            errors.MultimodalityWarning(
                f"another peak is only {gaps[0]:.2f} lower, on the scale of the log-likelihood. Standard errors "
                "and asymptotic intervals describe the highest alone; the posterior weighs them all"
            )
        )
    root = largest_root(fitted.design.parameters(fitted.state))
    if not is_integrated(root):
        message = f"the fitted system has a root of modulus {root:.4f}, so it is not I(1)"
        found.append(errors.StabilityWarning(f"{message} and the asymptotic laws do not apply"))
    elif fitted.design.spec.open_sides and (spans := fitted.design.n * (1 - root)) < MIN_REVERSIONS:
        message = f"the sample spans only {spans:.0f} reversion times, 1 / (1 - largest root), so asymptotic intervals"
        found.append(errors.ShortSampleWarning(f"{message} for the spaces can be far too narrow. Use the posterior"))
    return found + covariance_warnings(fitted)


def sampler_warnings(run: Run) -> list[CMARWarning]:
    found: list[CMARWarning] = []
    status, advice = run.convergence, "Ask for more draws"
    if status.rhat > MAX_RHAT:
        message = f"R-hat is {status.rhat:.3f} for {status.rhat_of}, above {MAX_RHAT}: the chains disagree"
        found.append(errors.RHatWarning(f"{message}. {advice}"))
    if status.ess < MIN_ESS:
        message = f"{status.ess_of} has {status.ess:.0f} effective draws, fewer than {MIN_ESS}"
        found.append(errors.EffectiveSampleSizeWarning(f"{message}. {advice}"))
    if "round_trips" in run.stats and (trips := run.stats["round_trips"].min()) < MIN_ROUND_TRIPS:
        message = f"a chain made only {trips} round trips between its temperatures, so it may have missed a mode"
        found.append(errors.RoundTripWarning(f"{message}. {advice}"))
    if run.divergences:
        message = f"NUTS diverged in {run.divergences} draws, so it may have missed part of the posterior"
        found.append(errors.DivergenceWarning(f"{message}. Use sampler='tempering', or raise target_accept"))
    if run.multimodal and run.sampler == "nuts":
        found.append(
            errors.MultimodalityWarning(
                "NUTS stays in one mode, and on these data one mode does not hold the mass. The intervals may be "
                "far too narrow even if R-hat looks fine. Tempering crosses between modes"
            )
        )
    return found


def _outside(states: Array, mle: Estimate, modes: list[ModeDraws]) -> list[str]:
    """What about the MLE is more extreme than almost every draw, in every mode."""
    spec, tail = mle.design.spec, max(_TAIL, 1 / len(states))
    parts = []
    for j in spec.open_sides:
        if largest_angles(states, spec, j, modes[0].spaces[j]).max() < _FIXED:
            continue
        further = [
            (
                largest_angles(states[m.members], spec, j, m.spaces[j])
                > largest_angles(mle.state, spec, j, m.spaces[j])
            ).sum()
            for m in modes
        ]
        if sum(further) < tail * len(states):
            parts.append(f"{SIDE_WORDS[j]} space")
    if spec.n_relations:
        drawn, fitted = (monitored(s, spec, mle.state)["the size of A"] for s in (states, mle.state))
        if not tail <= (drawn < fitted).mean() <= 1 - tail:
            parts.append("strength of adjustment")
    return parts


def _unvisited_peak(record: Draws) -> list[CMARWarning]:
    """The paper's likelihood said that one mode holds the mass, but a wild date can have decided that."""
    if (
        record.problem.spec.extras
        or record.problem.incomplete
        or record.posterior_run.multimodal
        or not (weighs_dates(record.noise) and record.problem.spec.open_sides)
    ):
        return []
    design, drawn = record.errors.reweighted(record.estimate.design), list(record.errors.thinned(4).states)
    own = estimate(design, starts=len(drawn), extra=drawn, seed=0).best.value
    peaks = estimate(design, extra=drawn, seed=0).search.peaks
    if not any(abs(peak.value - own) > 0.01 and peak.value > own - CLOSE_GAP for peak in peaks):
        return []
    message = "once wild dates count for less, the likelihood has a rival peak, which the chains may have missed"
    return [errors.MultimodalityWarning(f"{message}. Compare with a fit that has dummies for the outlying dates")]


def _against_the_mle(record: Draws) -> list[CMARWarning]:
    mle, modes, states = record.estimate, record.modes, pooled(record.posterior_run.states)
    design, found = mle.design, list[CMARWarning]()
    # Other errors make the MLE another model's, and the comparison explains its distance.
    if record.noise == KRONECKER and (parts := _outside(states, mle, modes)):
        verb = "lies" if len(parts) == 1 else "lie"
        found.append(
            errors.MLEOutsidePosteriorWarning(
                f"the MLE's {' and '.join(parts)} {verb} outside the posterior. Either the "
                "likelihood's peak is too narrow to hold mass, or the prior outweighs the data"
            )
        )
    # In many dimensions no draw is near the top of its peak, so the best few are climbed from.
    some = thinned(states, 100 if design.spec.drifting else 1000)
    values = Surface(design.moments, mle.state).evaluate(some)[0]
    best = some[np.argsort(-values)[:4]]
    gain = estimate(design, starts=len(best), extra=list(best), seed=0).best.value - mle.best.value
    if gain > 0.01:
        message = f"climbing from a posterior draw gives a log-likelihood {gain:.2f} above the MLE's"
        found.append(errors.HigherLikelihoodWarning(f"{message}, so the search missed a peak. Use more starts"))
    rounding = abs(values.max() - log_likelihood(best[0], design.moments))
    if rounding > 0.01:
        message = f"rounding moves the log-likelihood by {rounding:.2g}, since the levels dwarf their changes"
        found.append(errors.PrecisionWarning(f"{message}. Include a constant, or subtract the first level"))
    return found


def posterior_warnings(record: Draws) -> list[CMARWarning]:
    run, mle, modes, complete = record.posterior_run, record.estimate, record.modes, not record.problem.incomplete
    found = sampler_warnings(run) + (search_warnings(mle) if complete else []) + _unvisited_peak(record)
    if len(modes) > 1:
        shares = ", ".join(f"{mode.probability:.0%}" for mode in modes)
        message = f"the posterior has {len(modes)} modes, with probabilities {shares}"
        found.append(errors.MultimodalityWarning(f"{message}. Read each on its own: their average is not a relation"))
    found += _against_the_mle(record) if complete else []
    if (share := record.probability_i1) < MIN_PROBABILITY_I1:
        message = f"the system is I(1) with posterior probability only {share:.2f}"
        found.append(
            errors.StabilityWarning(
                f"{message}: it may be explosive, or have more trends than the ranks allow. The relations may not "
                "revert"
            )
        )
    if "nu" in run.noise and (nu := np.median(run.noise["nu"])) < _LEAST_NU:
        message = f"the tails have only {nu:.2f} degrees of freedom, so the errors barely have a variance"
        advice = "Sigma and the size of a one-standard-deviation shock are unreliable"
        found.append(errors.HeavyTailsWarning(f"{message}. {advice}. A very short sample can cause this too"))
    return found + covariance_warnings(mle, record.noise, complete)
