"""What a pandapower network holds that its `Grid` does not, and whether their power flows agree."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridgossip.errors import SolverError
from gridgossip.grid.case import Grid
from gridgossip.grid.power_flow import solve_power_flow
from gridgossip.inputs.unread import holds_something, not_used
from gridgossip.networks.links import list_names

AGREEMENT_PU = 1e-6
CONVERTER_OPTIONS = ("calculate_voltage_angles", "trafo_model", "switch_rx_ratio")
"""The stored options of `runpp` that `to_ppc` takes too."""

_PHYSICAL_OPTIONS = (
    "enforce_q_lims", "enforce_p_lims", "distributed_slack", "tdpf", "trafo3w_losses",
    "neglect_open_switch_branches", "delta_q", "ac",
)  # fmt: skip
_MODELLED = (
    "bus", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "ward", "ext_grid", "gen", "sgen",
    "load", "storage", "motor", "asymmetric_load", "asymmetric_sgen", "poly_cost", "pwl_cost",
)  # fmt: skip
_SETTLED = re.compile(
    r"_.*|res_.*|.*geodata|(?:trafo|shunt)_characteristic_table|controller|user_pf_options|std_types"
    r"|name|f_hz|sn_mva|(?:format_)?version|(?:OPF_)?converged"
)
# The columns that a new network does not have, but that we or the converter read, or that pandapower adds
# of its own accord.
_OPTIONAL = re.compile(
    r"\w+\.(?:(?:min|max)_(?:p_mw|q_mvar)|controllable|max_loading_percent)|bus\.(?:min|max)_vm_pu"
    r"|(?:trafo|trafo3w|shunt)\.(?:tap2?_(?:side|neutral|min|max|pos|step_percent|step_degree|changer_type)"
    r"|(?:tap|step)_dependency_table|id_characteristic_table|leakage_\w+_ratio_hv|loss_side"
    r"|vector_group|oltc)"
)


def left_out(net: Any) -> Iterator[str]:
    """Yield a sentence for each kind of thing in the network that the grid takes otherwise, or not at all."""
    if _has_voltage_dependent_loads(net):
        yield "Loads that depend on voltage are taken as constant power."
    if "controller" in net and len(net.controller):
        yield "Controllers are not run: taps and set points stay as they are stored."
    if consumers := _consumers_read_otherwise(net):
        yield (
            f"The cost of {list_names(consumers)} is read as a function of the power that it takes. "
            "pandapower's OPF differs: it negates the quadratic and constant terms, and does not mirror "
            "the ranges of a piecewise cost."
        )
    applied = (*CONVERTER_OPTIONS, "consider_line_temperature")
    if options := [str(key) for key in net.get("user_pf_options", {}) if key not in applied]:
        yield not_used("stored power flow option", options)
    if fields := list(_unread(net)):
        yield not_used("field", fields)


def disagreement(net: Any, grid: Grid) -> Iterator[str]:
    """Yield a sentence unless the grid's power flow is that of `runpp`, where that has one."""
    import pandapower

    try:
        pandapower.runpp(net, numba=False)
    except Exception:  # it fails in many ways, and then there is nothing to agree with
        return
    try:
        voltage = solve_power_flow(grid).voltage_pu
    except SolverError as error:
        yield f"pandapower.runpp solves the network, but here {error}"
        return
    theirs = net.res_bus.reindex(grid.buses.number)
    gap = np.nan_to_num(abs(voltage - (theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree))).to_numpy()))
    if gap.max() > AGREEMENT_PU:
        causes = [f"the option {key}" for key in _PHYSICAL_OPTIONS if key in net.get("user_pf_options", {})]
        causes += ["loads that depend on voltage"] * _has_voltage_dependent_loads(net)
        yield (
            f"The power flow differs from pandapower.runpp's by up to {gap.max():.2g} p.u., at bus "
            f"{grid.buses.number[gap.argmax()]}. It leaves out "
            f"{' and '.join(causes) or 'something for which MATPOWER’s tables have no place'}."
        )


def _has_voltage_dependent_loads(net: Any) -> bool:
    return bool(net.load.filter(like="const_").to_numpy(float, na_value=0).any())


def _consumers_read_otherwise(net: Any) -> list[str]:
    curved = net.poly_cost.filter(regex=r"^c[pq][02]_").to_numpy(float, na_value=0).any(axis=1)
    return [
        f"{kind} {element}"
        for costs in (net.poly_cost[curved], net.pwl_cost)
        for kind, element in zip(costs.et, costs.element, strict=True)
        if kind in ("load", "storage")
    ]


def _unread(net: Any) -> Iterator[str]:
    """Yield the tables, columns and settings that hold something, and that nothing reads."""
    import pandapower

    new = pandapower.create_empty_network(add_stdtypes=False)
    warm = net.get("user_pf_options", {}).get("consider_line_temperature")
    temperatures = ("line.temperature_degree_celsius", "line.alpha") if warm else ()
    for key, value in net.items():
        if key in _MODELLED:
            for column in value.columns.difference(new[key].columns, sort=False):
                name = f"{key}.{column}"
                if not _OPTIONAL.fullmatch(name) and name not in temperatures and value[column].notna().any():
                    yield name
        elif not _SETTLED.fullmatch(key) and holds_something(value):
            yield key
    for costs in ("poly_cost", "pwl_cost"):
        for kind, element in zip(net[costs].et, net[costs].element, strict=True):
            controllable = net[kind].get("controllable", {}).get(element) if kind in net else None
            if kind not in ("ext_grid", "gen") and str(controllable) not in ("True", "1", "1.0"):
                yield f"{costs} of {kind} {element}, which is not controllable"
    for kind in ("gen", "sgen"):
        if "reactive_capability_curve" in net[kind] and net[kind].reactive_capability_curve.eq(True).any():
            yield f"{kind}.reactive_capability_curve"
