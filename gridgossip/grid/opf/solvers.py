"""Choosing the solver of a subproblem. That of AC is an optional extra."""

from gridgossip.errors import InputError
from gridgossip.grid.opf.dc import DcSubproblem
from gridgossip.grid.opf.problem import Model
from gridgossip.grid.opf.subproblem import Subproblem


def subproblem_class(model: Model) -> type[Subproblem]:
    if model == "dc":
        return DcSubproblem
    try:
        from gridgossip.grid.opf.ac import AcSubproblem
    except ImportError as error:
        raise InputError(
            f"the AC model needs Ipopt, from the package casadi ({error}). "
            "Install it with: pip install 'gridgossip[ac]'"
        ) from None
    return AcSubproblem
