"""Opening saved results."""

import xarray as xr

from bayes_cmar.bayes.priors import Priors
from bayes_cmar.core.files import PathLike
from bayes_cmar.errors import DataError
from bayes_cmar.results import consistency, storage
from bayes_cmar.results.fit import Fit
from bayes_cmar.results.methods.groups import marked
from bayes_cmar.results.posterior import Posterior


def _result(tree: xr.DataTree) -> Fit | Posterior:
    problem, estimate, seed = storage.read_fit(tree)
    consistency.check_fit(estimate)
    fit = Fit(problem, estimate, seed)
    if "sampler" not in tree.children:
        return fit
    facts, run, idata = storage.record(tree["sampler"]), storage.read_run(tree), storage.read_idata(tree)
    consistency.check_draws(problem, run.states, idata)
    posterior = Posterior(fit, run, Priors(**facts["priors"]), facts["seed"], facts["settings"])
    if "posterior" in idata.children:
        idata["posterior"].dataset = marked(idata["posterior"].to_dataset())  # Early files lack the mark.
    posterior.idata = idata
    return posterior


def load(path: PathLike) -> Fit | Posterior:
    """Open what `Posterior.save` or `Fit.save` wrote. It does all that the original did."""
    tree = storage.read(path)
    try:
        return _result(tree)
    except KeyError as error:
        raise DataError(f"{path} is damaged: it lacks {error}") from None
    except (ValueError, TypeError, IndexError) as error:
        raise DataError(f"{path} is damaged: {error}") from error
