"""Each link cut and each agent crashed, or made a liar, in turn, ranked by the harm that it does."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from gridgossip.analysis.studies.summary import summarize
from gridgossip.errors import InputError, suggest
from gridgossip.inputs.schema import blame
from gridgossip.networks.backbone import ROUTER
from gridgossip.networks.network import Network
from gridgossip.notices import logger
from gridgossip.scenarios.building import build
from gridgossip.scenarios.lies import listed_lies
from gridgossip.scenarios.loading import Source
from gridgossip.scenarios.network import Span
from gridgossip.studies.journal import save
from gridgossip.studies.plan import Plan
from gridgossip.studies.running import claim_runs, execute
from gridgossip.studies.study import Setting, Study, checked, with_study_options

TABLE = "weak_points.csv"

_FAULTS = {"links": "cut", "agents": "crash", "cables": "cut", "routers": "crash"}
_EXTRAS = ("rounds", "sim_time_s", "messages")


@with_study_options
def weak_points(
    scenario: Source,
    /,
    *,
    during: float | str = "0s",
    only: str | None = None,
    seeds: int = 5,
    **options: Any,
) -> pd.DataFrame:
    """Cut each link and crash each agent in turn, and return a row for each, the most harmful first.

    `during` is when each fault holds: `"1s..5s"`, or `"1s"` for good from then. `only` is `"links"` or
    `"agents"`; a backbone adds its `"cables"`, which count as links too, and its `"routers"`.
    With a `lie` that names nobody, such as `"bias=5"`, each agent tells it in turn instead, or
    with `only="links"` each link. The last row is the scenario with no fault added. The other arguments
    are `sweep`'s.
    """
    given = listed_lies(options.pop("lie", None) or [])
    lies = [lie for lie in given if isinstance(lie, dict) and "on" not in lie]
    if any(isinstance(lie, dict) and str(lie.get("on")).startswith("@") for lie in given):
        raise InputError("lie: it has a span, but names nobody. Give the span as --during.")
    if standing := [lie for lie in given if lie not in lies]:
        options["lie"] = standing
    study = Study(scenario, seeds, **options)
    if only is not None and only not in _FAULTS:
        raise InputError(f"only: there are no {only!r}. {suggest(str(only), _FAULTS)}")
    with blame("during"):
        start_s = Span.parse(f"@{(during := str(during).removeprefix('@'))}").start
    with study.open() as (pool, folder):
        plan = Plan("weak-points", study, ["fault", "target"], _settings(study, during, only, lies))
        with claim_runs(folder, TABLE):
            runs = execute(plan, pool, folder, "Weak points")
            _check_baseline(runs[runs["setting"] == 0], start_s)
            save(folder, {TABLE: (ranked := rank(runs))})
    ranked.attrs = runs.attrs
    return ranked


def rank(runs: pd.DataFrame) -> pd.DataFrame:
    """The worst has the fewest runs converge, then the largest error in the others, then the most delay.

    Under lies in a dispatch, the others' `harm` comes before their error.
    Each `extra_` is a median over the seeds that converged both with the fault and without it.
    """
    summary = summarize(runs).set_index("setting")
    table = summary[["fault", "target", "runs", "converged", "share", "share_low", "share_high", "failed"]]
    good, bad = runs[runs["status"] == "converged"], runs[runs["status"] != "converged"]
    baseline = good[good["setting"] == 0].set_index("seed")
    extras = {
        f"extra_{name}": (good[name] - good["seed"].map(baseline[name])).groupby(good["setting"]).median()
        for name in _EXTRAS
    }
    # The commonest way to go wrong speaks for a fault, or else its first run.
    counted = bad.assign(count=bad.groupby(["setting", "status"])["seed"].transform("size"))
    ordered = pd.concat([counted.sort_values("count", ascending=False, kind="stable"), good])
    typical = ordered.drop_duplicates("setting").set_index("setting")
    table = table.assign(
        status=typical["status"], error=summary["error_median"], **extras, reason=typical["reason"]
    )
    if "harm" in runs:
        table.insert(table.columns.get_loc("error") + 1, "harm", summary["harm_median"])
    wrong = summarize(bad).set_index("setting").reindex(table.index)
    harm = pd.DataFrame(
        {
            "share": -table["share"],
            # Rounding must not break a tie.
            **{
                name: wrong[f"{name}_median"].map("{:.6g}".format).astype(float)
                for name in ("harm", "error")
                if name in runs
            },
            "time": table["extra_sim_time_s"].round(9),
        }
    ).drop(index=0)
    harm = harm.fillna(-float("inf")).sort_values(list(harm), ascending=False, kind="stable")
    places = pd.Series(range(1, len(harm) + 1), harm.index).mask(harm.duplicated()).ffill()
    table = table.loc[[*harm.index, 0]]
    table.insert(0, "rank", places.astype("Int64"))
    return table.reset_index(drop=True)


def _settings(study: Study, during: str, only: str | None, lies: list[dict[str, Any]]) -> Iterator[Setting]:
    base = study.scenario({})
    with blame(base.name):
        network = build(base).network
        graph, fixed = network.graph, dict[str, Any]()
        links = [f"{u}{'>' if graph.is_directed() else '-'}{v}" for u, v in graph.edges]
        kinds = {"links": links, "agents": list(network.by_name)}
        if only in ("cables", "routers") and (lies or not network.routing):
            raise InputError(
                f"only: there are no {only} {'that lie' if lies else 'without a backbone'}. "
                "Choose links or agents."
            )
        if lies:
            faults = [("lie", each) for each in kinds[only or "agents"]]
        else:
            kinds |= _backbone_targets(network)
            wanted = {None: kinds, "links": ("links", "cables")}.get(only, (only,))
            faults = [(_FAULTS[kind], each) for kind in kinds if kind in wanted for each in kinds[kind]]
        study.check_size(len(faults) + 1)
        others = (
            build(replace(base, seed=base.seed + k)).network.graph for k in range(1, min(study.seeds, 20))
        )
        if any(not nx.utils.edges_equal(graph.edges, other.edges) for other in others):
            logger.info(f"The graph is random, so every run uses that of seed {base.seed}.")
            fixed = _pinned(network)
    yield checked(Setting(["none", ""], study.scenario(fixed), study.engine))
    for fault, target in faults:
        with blame(f"at fault={fault}, target={target}"):
            span = f"{target}@{during}"
            scenario = study.scenario(fixed | {fault: [lie | {"on": span} for lie in lies] or span})
            setting = checked(Setting([fault, target], scenario, study.engine))
        yield setting


def _backbone_targets(network: Network) -> dict[str, list[str]]:
    """A router gets its prefix only where its name would mean an agent."""
    if not network.routing:
        return {}
    backbone = network.routing.backbone
    name_of = {router: ROUTER * (router in network.by_name) + router for router in backbone.routers}
    return {
        "cables": [f"{name_of[u]}-{name_of[v]}" for u, v in backbone.cables],
        "routers": list(name_of.values()),
    }


def _pinned(network: Network) -> dict[str, Any]:
    """The setting that gives every seed this network's graph."""
    if not network.switching:
        return {"network.graph": [list(edge) for edge in network.graph.edges]}
    graphs = (np.flatnonzero(present).tolist() for present in network.switching.graphs)
    return {
        "network.switching.graphs": [[list(network.links.ends(link)) for link in links] for links in graphs]
    }


def _check_baseline(runs: pd.DataFrame, start_s: float) -> None:
    if len(bad := runs[runs["status"] != "converged"]):
        logger.warning(
            f"{len(bad)} of {len(runs)} runs do not converge with no fault added: {bad['reason'].iloc[0]}"
        )
    if (end_s := runs["sim_time_s"].min()) <= start_s and start_s:
        logger.warning(
            f"A run can end at {end_s:g} s, so faults from {start_s:g} s come too late to harm it. "
            "Start them earlier."
        )
