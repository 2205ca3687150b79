"""What a protocol gives away, found by re-running it with other secrets. It needs no estimator."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridgossip.analysis.studies.audit import check_audit_folder
from gridgossip.errors import InfeasibleError, InputError
from gridgossip.inputs.schema import parse
from gridgossip.notices import collected, said_once
from gridgossip.privacy.settings import Prior
from gridgossip.scenarios.loading import Source
from gridgossip.scenarios.scenario import Scenario
from gridgossip.simulation import Engine, Simulation, error_measure
from gridgossip.studies.audit.auditor import Auditor
from gridgossip.studies.audit.plan import Plan
from gridgossip.studies.audit.results import Audit, TradeOff
from gridgossip.studies.audit.settings import AuditSettings
from gridgossip.studies.combinations import Combination, Combinations, describe
from gridgossip.studies.pools import open_pool
from gridgossip.studies.study import ENGINE, Study

MAX_SETTINGS = 100
_WORTH_WORKERS_S = 10.0  # each takes seconds to start


def audit(
    scenario: Source,
    /,
    vary: Mapping[str, Any] | None = None,
    *,
    runs: int = 1000,
    rounds: int = 30,
    spread: float | str = 0.1,
    prior: Mapping[str, Any] | None = None,
    audit_seed: int = 0,
    sensitivity: float | None = None,
    epsilon: float | None = None,
    victim: str | None = None,
    inversion_runs: int = 8000,
    budget: float | str = "30min",
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    engine: Engine = "auto",
    progress: bool = True,
    **overrides: Any,
) -> Any:
    """Measure what the scenario's observer can learn of the others' secrets, for any protocol.

    Name the observer with a keyword, such as `observer="G2"` or `tap="G1-G2"`. The audit re-runs the first
    `rounds` rounds `runs` times with other secrets. It draws these with a deviation of `spread` times each
    secret, unless `prior` maps a secret's name to a mean and a deviation. It may spend `inversion_runs` more
    re-runs on fitting the secrets to the real messages, and `budget` of CPU time in all. `sensitivity`,
    `epsilon` and `victim` test a claim of differential privacy.

    The result has the counts `recovered` and `excess`, a `table` of the secrets, `notes`, `plot()` and
    `save(folder)`. With `vary` there is an audit for each setting, and the result holds them in `audits`. A
    finding shows a leak, but finding nothing proves nothing. See docs/guides/audit.md.
    """
    given: dict[str, Any] = {"runs": runs, "rounds": rounds, "spread": spread, "prior": prior or {}}
    given |= {"audit_seed": audit_seed, "sensitivity": sensitivity, "epsilon": epsilon, "victim": victim}
    settings = parse(AuditSettings, given | {"inversion_runs": inversion_runs, "budget": budget})
    if out is not None:
        check_audit_folder(Path(out).expanduser(), overwrite)
    for key in overrides.keys() & {"timeout", "retry", "seeds"}:
        raise InputError(f"an audit has no {key}. Its size is runs, and its limit is budget.")
    study, combinations = Study(scenario, 1, engine=engine, **overrides), Combinations(vary)
    study.check_keys(combinations.keys)
    if len(combinations) > MAX_SETTINGS:
        raise InputError(f"vary: {len(combinations):,} audits pass the limit of {MAX_SETTINGS}. Give fewer.")
    with said_once():
        plans = [_plan(study, combination, settings) for combination in combinations]
        labels = [each.labels(plan.scenario) for each, plan in zip(combinations, plans, strict=True)]
        titles = [f"audit at {describe(combinations.keys, row)}" if row else "audit" for row in labels]
        audits = _carry_out(plans, titles, settings, workers, scheduler, progress)
    found: Audit | TradeOff = audits[0]
    if combinations.keys:
        rows = list(map(_whole_run, plans))
        found = TradeOff.of(combinations.keys, labels, rows, audits)
    if out is not None:
        found.save(out, overwrite)
    return found


def _plan(study: Study, combination: Combination, settings: AuditSettings) -> Plan:
    with combination.blamed():
        scenario = study.scenario(combination.changes)
        sources = [each for each in (scenario, study.source) if isinstance(each, Scenario)]
        prior_is_set = any(each.privacy.states_prior for each in sources)
        try:
            return Plan(scenario, combination.changes.get(ENGINE, study.engine), settings, prior_is_set)
        except InfeasibleError as error:
            raise InputError(f"{scenario.name} has no answer to audit. {error}") from None


def _carry_out(
    plans: list[Plan],
    titles: list[str],
    settings: AuditSettings,
    workers: Any,
    scheduler: Any,
    progress: bool,
) -> list[Audit]:
    needed_s = sum(plan.sure_s for plan in plans)
    if needed_s > settings.budget:
        raise InputError(
            f"the audit would take about {needed_s:,.3g} s of CPU before any inversion, and its budget is "
            f"{settings.budget:,.4g} s. Reduce --runs, --rounds or the number of agents, or raise --budget."
        )
    here = scheduler is None and (workers == 1 or (workers is None and needed_s < _WORTH_WORKERS_S))
    audits: list[Audit] = []
    with nullcontext() if here else open_pool(workers, scheduler) as pool:
        for k, (plan, title) in enumerate(zip(plans, titles, strict=True)):
            spare_s = settings.budget - sum(each.cpu_s for each in audits) - sum(p.sure_s for p in plans[k:])
            audits.append(Auditor(plan, pool, plan.sure_s + spare_s / len(plans[k:]), title, progress).run())
    return audits


def _whole_run(plan: Plan) -> dict[str, Any]:
    """The verdict of the scenario's own run to its end. No observer changes that."""
    alone: dict[str, Any] = {"observer": [], "tap": [], "delta": None}
    if not plan.scenario.protocol_class.uses_prior:
        alone["prior"] = Prior()
    scenario = replace(plan.scenario, privacy=plan.scenario.privacy.model_copy(update=alone))
    with collected():
        result = (simulation := Simulation(scenario, engine="auto")).run()
    return {
        "status": result.status,
        "error": result.error,
        "tolerance": result.tolerance,
        **error_measure(simulation)._asdict(),
    }
