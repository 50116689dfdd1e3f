"""An error model as a specification or a command line spells it."""

from bayes_cmar.bayes.noise.choice import KRONECKER, Noise, NoiseRule, check_noise
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import suggest


def noise_from(given: object) -> NoiseRule:
    """A name, a table of a `Noise`'s arguments, or those arguments as text: ``tails=student,covariance=full``."""
    if isinstance(given, str) and "=" in given:
        given = {name.strip(): value.strip() for name, _, value in (part.partition("=") for part in given.split(","))}
    if not isinstance(given, dict):
        return check_noise(given)
    for name in given.keys() - vars(KRONECKER).keys():
        raise SpecificationError(f"noise has no part named {name!r}. {suggest(name, vars(KRONECKER))}")
    return Noise(**given)
