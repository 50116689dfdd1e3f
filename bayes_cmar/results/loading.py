"""Opening saved results."""

from bayes_cmar.bayes.priors import Priors
from bayes_cmar.core.files import PathLike
from bayes_cmar.errors import DataError
from bayes_cmar.results import storage
from bayes_cmar.results.fit import Fit
from bayes_cmar.results.posterior import Posterior


def load(path: PathLike) -> Fit | Posterior:
    """Open what `Posterior.save` or `Fit.save` wrote. It does all that the original did."""
    tree = storage.read(path)
    try:
        fit = Fit(*storage.read_fit(tree))
        if "sampler" not in tree.children:
            return fit
        facts = storage.record(tree["sampler"])
        posterior = Posterior(fit, storage.read_run(tree), Priors(**facts["priors"]), facts["seed"], facts["settings"])
    except KeyError as error:
        raise DataError(f"{path} is damaged: it lacks {error}") from None
    posterior.idata = tree.drop_nodes(["point_fit", "sampler"])
    return posterior
