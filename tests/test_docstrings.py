"""Every public name has a valid numpydoc docstring, and the examples in them run."""

import ast
import doctest
import inspect
import re
from functools import cached_property

import pytest
from helpers import public_members
from numpydoc.docscrape import get_doc_object
from numpydoc.validate import Validator, validate
from pydantic import BaseModel

import bayes_cmar as bc

# Not every name needs an extended summary, a See Also or an example. Those in MAIN need an example.
OFF = {"ES01", "SA01", "EX01"}
# Users build these, so their arguments are documented. They only receive the other classes.
BUILT = {"CMAR", "Noise", "Parameters", "Priors", "Restrictions"}
MAIN = {
    "CMAR",
    "CMAR.evaluate_forecasts",
    "CMAR.fit_mle",
    "CMAR.sample",
    "Fit.diagnose",
    "Fit.equations",
    "Fit.forecast",
    "Fit.impulse_response",
    "Fit.test_restrictions",
    "Noise",
    "Parameters",
    "Posterior.imputed",
    "Restrictions",
    "load",
    "load_spec",
    "pairs_trade",
    "random_parameters",
    "read",
    "select_ranks",
    "simulate",
}


def own_bases(cls):
    """The class, and those of its bases that come from the same package."""
    return [base for base in cls.__mro__ if base.__module__.split(".")[0] == cls.__module__.split(".")[0]]


def members(cls):
    """The public methods and properties, by name."""
    found = {name: value for base in reversed(own_bases(cls)) for name, value in vars(base).items()}
    return {
        name: getattr(cls, name)
        for name, value in found.items()
        if not name.startswith("_") and (inspect.isroutine(value) or isinstance(value, property | cached_property))
    }


def attributes(cls):
    """The public fields, and whatever else is assigned to `self`."""
    names = set()
    for base in own_bases(cls):
        nodes = (node for node in ast.walk(ast.parse(inspect.getsource(base))) if isinstance(node, ast.Attribute))
        names |= {node.attr for node in nodes if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"}
        names |= set(inspect.get_annotations(base))
    return {name for name in names if not name.startswith("_")} - public_members(BaseModel)


def public_objects():
    """Everything public that has a docstring of its own, by name. What classes share appears once."""
    named = {name: getattr(bc, name) for name in bc.__all__}
    named |= {f"errors.{name}": getattr(bc.errors, name) for name in public_members(bc.errors)}
    found = {}
    for name, value in sorted(named.items()):
        found[value] = name
        for member, thing in members(value).items() if isinstance(value, type) else ():
            found.setdefault(thing, f"{name}.{member}")
    return {name: value for value, name in found.items()}


PUBLIC = public_objects()
EXAMPLES = sorted(name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or ""))


def arguments(name, value):
    """The arguments that a user passes. A method's first is `self`, or the `record` of a delegated function."""
    if isinstance(value, type):
        return list(inspect.signature(value.__init__).parameters.values())[1:] if name in BUILT else []
    if not inspect.isfunction(value):
        return []
    return list(inspect.signature(value).parameters.values())[1 if "." in name else 0 :]


class AsUsersCallIt(Validator):
    def __init__(self, obj_name, value):
        super().__init__(get_doc_object(value))
        self.arguments = arguments(obj_name, value)

    # numpydoc looks for comments that silence it on the line of a def, which a generated property lacks.
    source_file_def_line = None

    @property
    def signature_parameters(self):
        stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
        return tuple(stars.get(argument.kind, "") + argument.name for argument in self.arguments)


def faults(name, value):
    """What numpydoc finds, by code, and then our own checks of the defaults and the attributes."""
    found = [fault for fault in validate(name, AsUsersCallIt, value=value)["errors"] if fault[0] not in OFF]
    doc = AsUsersCallIt(name, value)
    for argument in doc.arguments:
        kind = doc.doc_all_parameters.get(argument.name, [""])[0]
        stated = re.search(r", default (.+)$", kind)
        if stated:
            right = ast.literal_eval(stated[1]) == argument.default
        else:
            right = kind.endswith(", optional") == (argument.default is not argument.empty)
        if not right:
            found.append(("default", f"the type of {argument.name}, {kind!r}, does not give its default"))
    if isinstance(value, type):
        listed = {entry.name for entry in doc.doc["Attributes"] if entry.type and entry.desc}
        if wrong := listed ^ (attributes(value) - set(doc.doc_all_parameters)):
            found.append(("attributes", f"missing, unknown, or without a type and a description: {sorted(wrong)}"))
    return found


def failed_examples(name, docstring):
    """The report of each example that fails."""
    test, reports = doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0), []
    doctest.DocTestRunner(verbose=False).run(test, out=reports.append)
    return reports


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_is_valid(name):
    assert not faults(name, PUBLIC[name])


def test_every_kind_of_member_is_checked():
    assert {"read", "errors.DataError", "CMAR.ranks", "Fit.beta1", "Fit.peaks", "Posterior.modes"} <= set(PUBLIC)
    assert {"idata", "settings"} <= attributes(bc.Posterior) and "radius1" in attributes(bc.Mode)


def test_the_main_names_have_examples():
    assert not MAIN - set(EXAMPLES)


SOUND = """Scale a number.

Parameters
----------
factor : float, default 2.0
    The multiplier.

Returns
-------
float
    The product.
"""


@pytest.mark.parametrize(
    ("docstring", "code"),
    [
        (None, "GL08"),
        (SOUND.replace("factor :", "scale :"), "PR01"),
        (SOUND.replace("factor :", "record : Draws\n    The draws.\nfactor :"), "PR02"),
        (SOUND.replace(" : float, default 2.0", ""), "PR04"),
        (SOUND.partition("\nReturns")[0], "RT01"),
        (SOUND.replace("2.0", "3.0"), "default"),
        (SOUND.replace(", default 2.0", ""), "default"),
    ],
    ids=["absent", "misnamed", "record shown", "untyped", "no returns", "wrong default", "no default"],
)
def test_a_faulty_docstring_is_caught(docstring, code):
    def scaled(record, factor=2.0):
        return record * factor

    scaled.__doc__ = SOUND
    assert not faults("Result.scaled", scaled)
    scaled.__doc__ = docstring
    assert code in dict(faults("Result.scaled", scaled))


def test_an_undocumented_attribute_is_caught(monkeypatch):
    monkeypatch.setattr(bc.Mode, "__doc__", bc.Mode.__doc__.replace("radius1 : float", "radius1"))
    assert "attributes" in dict(faults("Mode", bc.Mode))


def test_a_wrong_example_is_caught():
    assert not failed_examples("right", ">>> 1 + 1\n2")
    assert failed_examples("wrong", ">>> 1 + 1\n3")


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reports = failed_examples(name, inspect.getdoc(PUBLIC[name]))
    assert not reports, "\n".join(reports)
