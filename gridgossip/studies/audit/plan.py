"""What an audit of one scenario will vary, and what that will cost. One that is too large is refused here."""

import time
from contextlib import suppress
from functools import cached_property

import numpy as np

from gridgossip.errors import InputError, suggest
from gridgossip.inputs.schema import blame
from gridgossip.networks.links import list_names
from gridgossip.notices import kept_in
from gridgossip.privacy.audit.prior import Belief, Key
from gridgossip.privacy.audit.ridge import work_s
from gridgossip.privacy.handed import HANDED
from gridgossip.privacy.observer import Observer
from gridgossip.scenarios.scenario import Scenario
from gridgossip.studies.audit.jobs import Jobs
from gridgossip.studies.audit.rerun import INVALID, Reruns, quietly
from gridgossip.studies.audit.settings import AuditSettings

MAX_NUMBERS = 25_000_000
"""In the views of all runs. The fits then need about a gigabyte."""

_RUNS_FOR_EACH_SECRET = 2
_FITS_FOR_EACH_SECRET = 45  # re-runs: three matches, of fifteen Jacobians each
_PROBE = 1e-6  # of a prior deviation


class Plan:
    """`prior_is_set` says whether the user gave `privacy.prior`, even if as the default."""

    def __init__(self, scenario: Scenario, engine: str, settings: AuditSettings, prior_is_set: bool) -> None:
        if not scenario.privacy.observed:
            raise InputError("nobody observes this run. Give it an --observer or a --tap.")
        self.scenario, self.settings, self._prior_is_set = scenario, settings, prior_is_set
        self.warnings = list(scenario.warnings)
        self.skipped: dict[Key, str] = {}
        """The secrets that are held fixed, each with the reason."""
        with blame(scenario.name), kept_in(self.warnings):
            self.reruns = Reruns(scenario, engine)
            self.truths = self._varied()
            self.real = self.reruns.real(settings.rounds)
            self.real.protocol.reference  # noqa: B018  # an infeasible scenario has no answer to compare with
        self.reruns.engine = engine if self.real.engine == "fast" else "events"
        with quietly():
            self.reruns.rewind_if_alike(self.real, settings.rounds)
        given = [self._given(key) for key in self.truths]
        belief = Belief.about(self.truths, given, settings.spread, settings.audit_seed)
        self.jobs = Jobs(list(self.truths), belief, settings.rounds, settings.audit_seed)
        self._check_size()
        for key in [self.victim] if self.victim else []:
            self.raised(key)

    @cached_property
    def rerun_s(self) -> float:
        """The CPU time of one re-run and its answer, now that all is compiled."""
        began = time.process_time()
        with quietly():
            self.reruns.real(self.settings.rounds).protocol.reference  # noqa: B018
        return time.process_time() - began

    @property
    def sure_runs(self) -> int:
        """The re-runs that it makes whatever it finds, which leaves out the inversion."""
        return self.settings.runs * (3 if self.settings.sensitivity else 1)

    @property
    def sure_s(self) -> float:
        return self.sure_runs * self.rerun_s + work_s(self.settings.runs, len(self.real.numbers.slots))

    @cached_property
    def victim(self) -> Key | None:
        if (given := self.settings.victim) is None:
            return None
        named = {".".join(key): key for key in self.truths}
        if given not in named:
            raise InputError(f"victim: {given!r} is no secret that the audit varies. {suggest(given, named)}")
        return named[given]

    def raised(self, victim: Key) -> np.ndarray:
        """The true secrets, but for one that is raised by the sensitivity."""
        assert self.settings.sensitivity
        secrets = self.truths | {victim: self.truths[victim] + self.settings.sensitivity}
        try:
            with quietly():
                self.reruns.build(secrets, 0)
        except INVALID as error:
            raise InputError(
                f"sensitivity: {'.'.join(victim)} cannot be raised by so much ({str(error).rstrip('.')}). "
                "Give less, or another --victim."
            ) from None
        return np.array(list(secrets.values()))

    def _varied(self) -> dict[Key, float]:
        members, name = self.scenario.privacy.observer, self.scenario.protocol
        theirs = {
            (agent, secret): float(value)
            for agent, own in self.reruns.truths.items()
            for secret, value in own.items()
            if agent not in members
        }
        if not self.reruns.truths:
            raise InputError(f"{name} declares no secrets. Return them from its secrets().")
        handed = self._handed()
        if not theirs:
            raise InputError("the observer holds every secret itself. Leave an agent out of --observer.")
        known = dict.fromkeys(name for key in theirs for name in _names_of(key))
        for stray in self.settings.prior.keys() - known.keys():
            raise InputError(f"prior: there is no secret {stray!r}. {suggest(stray, known)}")
        self.skipped = {key: "handed to the observer" for key in theirs if key in handed}
        self.skipped |= {
            key: "0, with no prior given"
            for key, value in theirs.items()
            if not (value or self._given(key) or key in handed)
        }
        candidates = {key: value for key, value in theirs.items() if key not in self.skipped}
        self._check_count(len(candidates))
        with quietly():
            self.skipped |= {key: why for key in candidates if (why := self._obstacle(key, candidates[key]))}
        if varied := {key: value for key, value in theirs.items() if key not in self.skipped}:
            return varied
        raise InputError(
            f"no secret can be varied, as each is {' or '.join(dict.fromkeys(self.skipped.values()))}: "
            f"{list_names(['.'.join(key) for key in self.skipped])}. Give a --prior for those that are 0, "
            "and give the protocol a with_secrets(system, secrets) for those that are not found."
        )

    def _handed(self) -> set[Key]:
        protocol = self.reruns.original
        observer = Observer(protocol.network, protocol.privacy)
        with suppress(InputError):  # the protocol's own analysis may refuse a size that an audit can take
            protocol.watch(observer)
        given = (protocol.knowledge(name).get(HANDED, {}) for name in observer.members)
        return {(owner, name) for each in given for owner, own in each.items() for name in own}

    def _given(self, key: Key) -> tuple[float, float] | None:
        prior, own = self.scenario.privacy.prior, self.settings.prior
        fallback = (prior.mean, prior.deviation) if self._prior_is_set else None
        return next((own[name] for name in _names_of(key) if name in own), fallback)

    def _obstacle(self, key: Key, truth: float) -> str | None:
        """Why a secret cannot vary, if `secrets()` does not give back a small change either way."""
        given, (agent, name) = self._given(key), key
        nudge = max(_PROBE * (given[1] if given else abs(truth)), 1e-12 * abs(truth))
        for value in (truth + nudge, truth - nudge):
            try:
                found = self.reruns.build({key: value}, 0).secrets().get(agent, {}).get(name, truth)
            except INVALID:
                return "at the edge of what is valid"
            if not abs(found - value) < nudge / 10:
                return "not found in [system]"
        return None

    def _check_count(self, secrets: int) -> None:
        runs, fits = self.settings.runs, self.settings.inversion_runs
        if runs < (needed := _RUNS_FOR_EACH_SECRET * secrets):
            raise InputError(
                f"{secrets:,} secrets are too many for a regression on {runs:,} runs. Audit a system with "
                f"fewer agents, or give --runs {needed} or more."
            )
        if 0 < fits < (needed := _FITS_FOR_EACH_SECRET * secrets):
            raise InputError(
                f"{secrets:,} secrets are too many to invert in {fits:,} re-runs. Audit a system with fewer "
                f"agents, or give --inversion-runs {needed} or more; 0 leaves the inversion out."
            )

    def _check_size(self) -> None:
        numbers = len(self.real.numbers.slots)
        if (total := numbers * self.settings.runs * (2 if self.settings.sensitivity else 1)) > MAX_NUMBERS:
            raise InputError(
                f"the audit is too large: the view holds {numbers:,} numbers, or {total:,} in all runs, "
                f"and the limit is {MAX_NUMBERS:,}. Reduce --rounds or --runs, or observe fewer links."
            )


def _names_of(key: Key) -> list[str]:
    """What a prior may call a secret, the most particular first: `3.value[1]`, `value[1]`, `value`."""
    return [".".join(key), key[1], key[1].partition("[")[0]]
