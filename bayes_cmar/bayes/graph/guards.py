"""Refusals of what PyMC would do to the graph in silence: changes that X cannot see, and draws that do not fit."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable, ViewOp
from pytensor.graph import Apply, Constant, Op, node_rewriter
from pytensor.graph.basic import equal_computations
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from pytensor.tensor.rewriting.basic import register_canonicalize, register_useless
from pytensor.tensor.sharedvar import TensorSharedVariable

from bayes_cmar.bayes.graph.tensors import Tensor
from bayes_cmar.bayes.run import DRAWN_BY
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import listing


def refuse_fixed(names: Collection[str]) -> None:
    """Raise if there are `names` of reported quantities that were set by ``pm.do`` or ``pm.observe``."""
    if names:
        raise SpecificationError(
            f"{listing(names)} cannot be set by pm.do or pm.observe. A reported quantity is computed from the free "
            "variables, so X would not see the change. State a belief about it with pm.Potential, or as a noisy "
            "observation"
        )


def _unviewed(value: Tensor) -> Tensor:
    while value.owner and isinstance(value.owner.op, ViewOp):
        value = value.owner.inputs[0]
    return value


class _Intact(Op):
    """True, given the named quantities and then their definitions, unless ``pm.do`` has replaced one."""

    __props__ = ("names",)

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [pt.scalar(dtype="bool")])

    def replaced(self, node: Apply) -> list[str]:
        values, found = [_unviewed(value) for value in node.inputs], []
        for name, value, definition in zip(self.names, values, values[len(self.names) :], strict=False):
            from_trace = not value.owner and value.name == name and not isinstance(value, Constant | SharedVariable)
            if not (value is definition or from_trace or equal_computations([value], [definition])):
                found.append(name)
        return found

    def perform(self, node: Apply, inputs: list[Any], outputs: list[Any]) -> None:
        refuse_fixed(self.replaced(node))
        outputs[0][0] = np.array(True)


@register_useless
@register_canonicalize
@node_rewriter([_Intact])
def drop_intact(_: Any, node: Apply) -> list[Tensor] | None:
    """An untouched graph compiles as if it had no guard."""
    return None if node.op.replaced(node) else [pt.constant(np.array(True))]


@numba_funcify.register(_Intact)
def _refuse_before_compiling(op: _Intact, node: Apply, **_: Any) -> Any:
    refuse_fixed(op.replaced(node))
    return numba_njit(lambda *inputs: np.array(True))


def intact(named: list[Tensor]) -> Tensor:
    """A flag that raises, when it is computed or given to `check_intact`, if a `named` deterministic was replaced."""
    return _Intact(tuple(value.name for value in named))(*named, *map(_unviewed, named))


def check_intact(flag: Tensor) -> None:
    if flag.owner and isinstance(flag.owner.op, _Intact):
        refuse_fixed(flag.owner.op.replaced(flag.owner))


class _RefusingLength(pt.TensorType):
    @staticmethod
    def values_eq_approx(*_: Any, **__: Any) -> bool:
        raise SpecificationError(
            "these draws come from CMAR.sample and lack the graph's free variables, which PyMC would draw from the "
            "prior. Call post.add_posterior_predictive() or post.forecast(), or pass a trace from pm.sample"
        )


def no_foreign_draws() -> Tensor:
    """A number that makes ``pm.sample_posterior_predictive`` refuse `Posterior.idata` for whatever depends on it.

    It is the length of a dimension that only our own draws have. PyMC compares it with a trace's, if the trace
    has that dimension, and offers no other way to see a trace before it is used.
    """
    length = TensorSharedVariable(type=_RefusingLength("int64", ()), value=np.array(1), strict=False, name=DRAWN_BY)
    pm.modelcontext(None).add_coord(DRAWN_BY, length=length)
    return length
