"""Opening saved results."""

from bayes_cmar.results.fit import Fit
from bayes_cmar.results.posterior import Posterior
from bayes_cmar.results.storage import load_record
from bayes_cmar.support.files import PathLike


def load(path: PathLike) -> Fit | Posterior:
    """Open what `Posterior.save` or `Fit.save` wrote. It does all that the original did."""
    record, idata = load_record(path)
    return Fit(record) if record.is_point else Posterior(record, idata)
