"""Choose a sampler, and run it until R-hat and ESS are met or a limit is reached."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_cmar.bayes.convergence import convergence
from bayes_cmar.bayes.dominance import STRONG_GAIN, Dominance, dominance, rough_dominance
from bayes_cmar.bayes.noise.choice import KRONECKER
from bayes_cmar.bayes.noise.ladders import NoisyLadders
from bayes_cmar.bayes.nuts import sample_nuts
from bayes_cmar.bayes.run import MIN_ROUND_TRIPS, Run, Settings
from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.bayes.tempering import Ladders, annealed, first_powers, n_tempered, rung_spacing
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.core.spec import Array
from bayes_cmar.support.arguments import joined, plural
from bayes_cmar.support.progress import progress_bar
from bayes_cmar.support.threads import single_threaded

# A state for each chain, and where they came from.
type Starts = tuple[Array, str]
# How often a sampler that suits one mode is extended before a full ladder takes over.
_ONE_MODE_EXTENSIONS = 2
# Gibbs scans for each kept draw before any extension, and for each step of `tune` beside those.
_THIN, _SCANS_PER_TUNE = 2, 1.5
# With more parameters, NUTS's dense whitening costs more than a Gibbs scan, and a full ladder makes few round trips.
_LARGE = 500
_UNSETTLED, _FEWEST_TO_COMPARE = 1.05, 4
_REFILLS, _REFILL_SCANS, _REFILL_STARTS = 5, 24, 20
# Peaks lower than this are not worth a chain.
_START_DEPTH = 15.0


class _Trial(NamedTuple):
    """A ladder to try: its `hottest` power, how often its run may double, and any `starts` of its own."""

    hottest: float
    extensions: int
    starts: Starts | None = None


def _run_nuts(local: LocalPosterior, mle: Estimate, settings: Settings, rng: np.random.Generator) -> Run:
    for extension in range(min(settings.extensions, _ONE_MODE_EXTENSIONS) + 1):
        thin = 2**extension
        states, stats = sample_nuts(local, rng, **settings.for_nutpie | {"draws": settings.draws * thin})
        # Thinning must not hide a divergence.
        diverging = stats["diverging"].reshape(settings.chains, -1, thin).any(axis=-1)
        stats = {name: values[:, ::thin] for name, values in stats.items()} | {"diverging": diverging}
        states = states[:, ::thin]
        run = Run(states, stats, "nuts", convergence(states, local.target.spec, mle.state))
        if run.convergence.met or run.divergences:
            break
    if thin > 1:
        run.notes.append(f"The run was made {thin} times as long, and thinned, to improve R-hat and ESS.")
    return run


def is_large(target: Target) -> bool:
    return n_tempered(target.spec) > _LARGE


def hottest_power(verdict: Dominance) -> float:
    """Hot enough that losing the weakest relation, the worst pass between two peaks, costs little."""
    return 0.5 if verdict.strong else float(np.clip(20 / max(verdict.gain, 1.0), 0.005, 0.3))


def _near_peaks(mle: Estimate, verdict: Dominance) -> list[Array]:
    floor = mle.best.value - max(_START_DEPTH, verdict.depth + 1)
    return [peak.state for peak in mle.peaks if peak.value > floor]


def _starts(target: Target, mle: Estimate, verdict: Dominance, settings: Settings, rng: np.random.Generator) -> Starts:
    peaks, chains = _near_peaks(mle, verdict), settings.chains
    starts, started = np.array([peaks[chain % len(peaks)] for chain in range(chains)]), min(len(peaks), chains)
    origin = f"{started} peak{plural(started)}"
    if is_large(target) and not target.spec.extras and (cooled := min(chains // 2, chains - started)):
        # In many dimensions the mass can lie far from every peak, and a short ladder would never get there.
        hottest = hottest_power(verdict)
        starts[-cooled:] = annealed(target, starts[-cooled:], hottest, settings.tune, rng, settings.workers)
        origin += f", and from {cooled} state{plural(cooled)} that had been heated and cooled"
    return starts, origin


def _run_tempering(
    target: Target,
    mle: Estimate,
    verdict: Dominance,
    hottest: float,
    settings: Settings,
    rng: np.random.Generator,
    given: Starts | None = None,
) -> Run:
    starts, origin = given or _starts(target, mle, verdict, settings, rng)
    kind = Ladders if target.is_papers else NoisyLadders
    ladders = kind(target, starts, first_powers(target, hottest), rng, settings.workers)
    # A run that may be extended starts short, and so stops as soon as it is good enough.
    first = thin = 1 if settings.extensions and target.is_papers else _THIN
    warm_up = math.ceil(settings.tune * thin * _SCANS_PER_TUNE)
    with progress_bar("Sampling", warm_up + settings.draws * thin, settings.progress) as advance:
        ladders.adapt(warm_up, advance=advance)
        record = ladders.sample(settings.draws, thin, advance)
    status = convergence(record.states, target.spec, mle.state, record.watched)
    longest = _THIN * 2**settings.extensions
    while thin < longest and not (status.met and ladders.round_trips.min() >= MIN_ROUND_TRIPS):
        thin *= 2
        # A large model's chains, if they are far apart, may still be on their way, so their draws count as warm-up.
        earlier = None if is_large(target) and status.rhat > _UNSETTLED else record
        count = settings.draws - (settings.draws // 2 if earlier else 0)
        with progress_bar(f"Extending (R-hat {status.rhat:.3f})", count * thin, settings.progress) as advance:
            record = ladders.sample(settings.draws, thin, advance, earlier)
        status = convergence(record.states, target.spec, mle.state, record.watched)
    notes = [
        f"Each chain had {len(ladders.powers)} temperatures down to {ladders.powers[-1]:.2g} and made "
        f"{ladders.scans} scans, with at least {ladders.round_trips.min()} round trips. "
        f"The chains started from {origin}."
    ]
    if thin > first:
        limit = f"; the limit is {longest // first}"
        notes.append(f"The run was made {thin // first} times as long, and thinned, to improve R-hat and ESS{limit}.")
    trips = np.broadcast_to(ladders.round_trips[:, None], record.states.shape[:2]).copy()
    noise: dict[str, Any] = {"noise": record.noise, "latent": record.latent, "latent_step": record.latent_step}
    return Run(record.states, {"round_trips": trips}, "tempering", status, notes, not verdict.single, **noise)


def _trials(
    target: Target, mle: Estimate, verdict: Dominance, settings: Settings, rivals: Sequence[Array] | None
) -> Iterator[_Trial]:
    """The ladders that may do, shortest first. `rivals` are the peaks of a panel's rough fill, if it had several."""
    spacing, most, peaks = rung_spacing(target.spec), settings.max_extensions, _near_peaks(mle, verdict)
    two_rungs, every = math.exp(-spacing / 2), [*peaks, *(rivals or ())]

    def has_chains(needed: int) -> bool:
        # A short ladder may not cross between peaks, so each needs a chain, and R-hat then shows whether it did.
        return settings.chains >= max(needed, _FEWEST_TO_COMPARE)

    if verdict.single:
        # One mode leaves no pass to cross. If it is weak, other errors may overturn that, so patience is limited.
        patient = verdict.strong and not is_large(target)
        yield _Trial(two_rungs, most if patient else min(most, _ONE_MODE_EXTENSIONS))
    elif rivals is not None and settings.extensions and verdict.gain > STRONG_GAIN and has_chains(len(every)):
        # Rivals are often made by the fill. If chains from all of them agree on a short ladder, they were.
        starts = np.resize(every, (settings.chains, mle.state.size))
        yield _Trial(two_rungs, most, (starts, f"{len(every)} peaks of the filled panels"))
    if is_large(target) and has_chains(len(peaks) + 1):
        yield _Trial(math.exp(-4 * spacing), min(most, _ONE_MODE_EXTENSIONS + 1))
    if is_large(target) or not verdict.strong:
        yield _Trial(hottest_power(verdict), most)


def _run_shortest(
    target: Target,
    mle: Estimate,
    verdict: Dominance,
    settings: Settings,
    rng: np.random.Generator,
    rivals: Sequence[Array] | None = None,
) -> Run:
    """Temper with a short ladder where that may do, and with a full one if it does not converge."""
    run: Run | None = None
    goes_on = False
    for hottest, limit, own in _trials(target, mle, verdict, settings, rivals):
        failed = run
        starts = (failed.states[:, -1], "where that ended") if failed and goes_on else own
        # A large model goes on from where it failed, so that no mode that its usual starts found is forgotten.
        goes_on = is_large(target) and own is None
        run = _run_tempering(target, mle, verdict, hottest, replace(settings, max_extensions=limit), rng, starts)
        if failed:
            run.notes.insert(
                0, "A short ladder did not converge, so its draws were dropped and a longer one took over."
            )
        if not settings.extensions or run.convergence.met:
            break
    assert run is not None
    return run


def _refilled(target: Target, mle: Estimate, settings: Settings, rng: np.random.Generator) -> tuple[Target, Estimate]:
    """The same posterior with a better fill of its missing cells, and the peaks of that filled panel.

    Under a steep trend the first fill is far off, and the chains would stay at a false peak that it makes.
    """
    for left in reversed(range(_REFILLS)):
        drawn = NoisyLadders(target, mle.state[None], np.ones(1), rng, 1).sample(1, _REFILL_SCANS, None)
        target = replace(target, design=replace(target.design, fill=drawn.latent["imputed"][0, 0]))
        starts, extra = _REFILL_STARTS if left else None, [drawn.states[0, 0]]
        mle = estimate(target.design.roughly_filled, seed=rng, starts=starts, extra=extra, cores=settings.workers)
    return target, mle


def _run_noisy(
    target: Target,
    mle: Estimate,
    verdict: Dominance,
    settings: Settings,
    rng: np.random.Generator,
    rivals: Sequence[Array] | None = None,
) -> Run:
    """Temper a model other than the paper's, and say why. The `verdict` was reached under the paper's errors."""
    run = _run_shortest(target, mle, verdict, settings, rng, rivals)
    why = "was chosen because the errors are not Gaussian with a Kronecker covariance"
    if target.spec.extras:
        why = f"was chosen because the model has {joined(target.spec.extras)}"
    if target.design.missing.size:
        why = "was chosen because some cells are missing"
    story = [
        f"Parallel tempering {why if settings.sampler == 'auto' else 'was asked for'}.",
        "Its starts and temperatures were guided by a rough fill of those cells, which has no part in the results."
        if target.design.missing.size
        else f"Its temperatures were guided by the paper's errors, under which {verdict.reason}.",
    ]
    run.notes[:0] = story
    return run


def _run_incomplete(target: Target, mle: Estimate, settings: Settings, rng: np.random.Generator) -> Run:
    """A fill that was drawn at one peak favours it, so the first fill's doubts stand until the chains settle them."""
    rough = rough_dominance(mle)
    rivals, (target, mle) = _near_peaks(mle, rough)[1:], _refilled(target, mle, settings, rng)
    if rough.single:
        return _run_noisy(target, mle, rough_dominance(mle), settings, rng)
    return _run_noisy(target, mle, rough, settings, rng, rivals)


def sample(target: Target, mle: Estimate, settings: Settings, rng: np.random.Generator) -> Run:
    """Draw from the posterior, starting from the peaks of `mle`."""
    with single_threaded():
        if target.design.missing.size:
            return _run_incomplete(target, mle, settings, rng)
        if target.spec.extras:
            return _run_noisy(target, mle, rough_dominance(mle), settings, rng)
        local = LocalPosterior(Target(target.design, target.priors), mle.state)
        verdict = dominance(local, mle)
        automatic = settings.sampler == "auto"
        if target.noise != KRONECKER:
            return _run_noisy(target, mle, verdict, settings, rng)
        if automatic and is_large(target):
            run = _run_shortest(target, mle, verdict, settings, rng)
            run.notes.insert(0, f"Parallel tempering was chosen because the model is large, and {verdict.reason}.")
            return replace(run, states=target.with_free(run.states, rng))
        use_nuts = verdict.single if automatic else settings.sampler == "nuts"
        name = "NUTS" if use_nuts else "Parallel tempering"
        story = [f"{name} was chosen because {verdict.reason}." if automatic else f"{name} was asked for."]
        if use_nuts:
            run = _run_nuts(local, mle, settings, rng)
            if automatic and (run.divergences or (settings.extensions and not run.convergence.met)):
                fault = f"diverged in {run.divergences} draws" if run.divergences else "did not converge"
                story.append(f"It {fault}, so its draws were dropped and parallel tempering took over.")
                use_nuts = False
            elif not verdict.single:
                story.append(f"It explores one mode only, but {verdict.reason}.")
        if not use_nuts:
            run = _run_tempering(target, mle, verdict, hottest_power(verdict), settings, rng)
        run.notes[:0], run.multimodal = story, not verdict.single
        run.states = target.with_free(run.states, rng)
    return run
