"""Opening a specification of any kind."""

from pathlib import Path
from typing import Any

from bayes_cmar.errors import SpecificationError
from bayes_cmar.specs.base import Section, read_toml, validate
from bayes_cmar.specs.fit import FitSpec
from bayes_cmar.specs.study import StudySpec
from bayes_cmar.specs.trading import TradingSpec
from bayes_cmar.support.arguments import suggest
from bayes_cmar.support.files import PathLike

KINDS: dict[str, type[Section]] = {"fit": FitSpec, "study": StudySpec, "trading": TradingSpec}


def load_spec(path: PathLike, kind: str | None = None) -> Any:
    """Read and check a TOML file that specifies an analysis.

    Parameters
    ----------
    path : str or path-like
        The file. Its ``kind`` is "fit", which is the default, "study" or "trading".
    kind : {"fit", "study", "trading"}, optional
        The kind that you expect. Any other is then an error.

    Returns
    -------
    FitSpec, StudySpec or TradingSpec
        The specification. Its ``run()`` carries out the analysis.

    Examples
    --------
    >>> from pathlib import Path
    >>> import bayes_cmar as bc
    >>> text = '''
    ... simulation = { dims = [3, 2], ranks = [1, 1], dates = 200 }
    ... model = { ranks = [1, 1], diff_lags = 2 }
    ... '''
    >>> _ = Path("model.toml").write_text(text)
    >>> bc.load_spec("model.toml").build().diff_lags
    2
    """
    content = read_toml(path)
    found = content.pop("kind", "fit")
    if not isinstance(found, str) or found not in KINDS:
        raise SpecificationError(f"{path}: unknown kind {found!r}. {suggest(found, KINDS)}")
    if kind not in (None, found):
        raise SpecificationError(f'{path} specifies a {found} analysis, and one with kind = "{kind}" is needed here')
    return validate(KINDS[found], content, path)


def demo_path() -> Path:
    """models/demo.toml, which a wheel carries inside the package."""
    packaged = Path(__file__).with_name("demo.toml")
    return packaged if packaged.exists() else Path(__file__).parents[2] / "models" / "demo.toml"
