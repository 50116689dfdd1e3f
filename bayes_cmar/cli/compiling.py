"""On a first run, a second process compiles the samplers while the command compiles the search for peaks."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def compiling_ahead(flexible: bool) -> Iterator[None]:
    """The processes share only the cache, so a helper that fails or is late costs nothing."""
    from bayes_cmar.support.jit import was_compiled
    from bayes_cmar.support.threads import thread_count

    if thread_count(None) == 1 or was_compiled("ladder_kernels.run_ladder" if flexible else "nuts_kernels.record"):
        yield
        return
    command = [sys.executable, "-P", "-m", __name__, *["flexible"] * flexible]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as helper:
        try:
            yield
        finally:
            helper.kill()


def _compile(flexible: bool) -> None:
    """Take a step of each sampler on a tiny model, in the order in which a fit needs them."""
    import numpy as np

    from bayes_cmar.bayes import nuts_kernels
    from bayes_cmar.bayes.noise.choice import FLEXIBLE
    from bayes_cmar.bayes.noise.ladders import NoisyLadders
    from bayes_cmar.bayes.prior.draws import draw_prior
    from bayes_cmar.bayes.prior.settings import Priors
    from bayes_cmar.bayes.target import LocalPosterior, Target
    from bayes_cmar.data.problem import prepare
    from bayes_cmar.support.jit import callback

    rng = np.random.default_rng(0)
    design = prepare(rng.standard_normal((60, 2, 2)).cumsum(axis=0), (1, 1)).design
    start = draw_prior(Priors(), design.spec, rng)
    LocalPosterior(Target(design, Priors()), start, max_steps=0).surface.evaluate(start[None])
    if flexible:
        NoisyLadders(Target(design, Priors(), FLEXIBLE), start[None], np.ones(1), rng, 1).warm(2, None)
    callback(nuts_kernels.log_density_at, nuts_kernels.LOG_DENSITY_SIGNATURE)
    callback(nuts_kernels.record, nuts_kernels.RECORD_SIGNATURE)


if __name__ == "__main__":
    _compile("flexible" in sys.argv)
