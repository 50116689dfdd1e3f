"""Opening saved results."""

from bayes_cmar.results.fit import Fit
from bayes_cmar.results.posterior import Posterior
from bayes_cmar.results.storage import load_record
from bayes_cmar.support.files import PathLike


def load(path: PathLike) -> Fit | Posterior:
    """Open a saved fit or posterior.

    Parameters
    ----------
    path : str or path-like
        A file that `Fit.save` or `Posterior.save` wrote.

    Returns
    -------
    Fit or Posterior
        The result, which does all that the original did.

    Examples
    --------
    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> X = bc.simulate(truth, 300, seed=1)
    >>> fit = bc.CMAR(X, (1, 1)).fit_mle(seed=0)
    >>> fit.save("fit.nc")
    >>> bc.load("fit.nc").ranks
    (1, 1)
    """
    record, idata = load_record(path)
    return Fit(record) if record.is_point else Posterior(record, idata)
