"""The protocols of a comparison, and the scenario that each of them meets."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from gridgossip.errors import InputError, suggest
from gridgossip.inputs.schema import Section, blame
from gridgossip.networks.links import list_names
from gridgossip.notices import collected, warn
from gridgossip.protocols.base import Params, Protocol
from gridgossip.protocols.registry import BUILT_IN, find_protocol
from gridgossip.scenarios.loading import full_key, load_scenario, parse_value
from gridgossip.scenarios.scenario import Scenario
from gridgossip.simulation import Simulation, tolerance_of
from gridgossip.studies.combinations import Combination, text_of
from gridgossip.studies.study import ENGINE, Setting, Study, checked
from gridgossip.studies.values import split_outside_brackets

PARAMS, ACCURACY = "params.", "params.accuracy"

_NEXT_KEY = r"[\s,]+(?=[\w.]+\s*=)"


@dataclass(frozen=True)
class Contender:
    label: str
    source: Any
    """What a scenario's `protocol` would hold."""
    params: Mapping[str, Any] = field(default_factory=dict)
    """Its own, as `params.NAME`."""
    named: bool = True
    """Whether the user asked for it."""

    def takes(self, key: str) -> bool:
        """Whether a key means anything to it. Only another protocol's parameter does not."""
        return not key.startswith(PARAMS) or key.split(".")[1] in self.parameters

    @property
    def parameters(self) -> list[str]:
        return [field.alias or name for name, field in find_protocol(self.source).Params.model_fields.items()]

    def given(self, params: Mapping[str, Any]) -> "Contender":
        return replace(self, params={**self.params, **params})


def read_contenders(protocols: Any) -> list[Contender]:
    """From one protocol, a list of them, or a dict that names them.

    >>> (one,) = read_contenders("bisection search=bisection bracket = [0, 10]")
    >>> one.source, one.params
    ('bisection', {'params.search': 'bisection', 'params.bracket': [0, 10]})
    """
    if isinstance(protocols, str) or not isinstance(protocols, Iterable):
        protocols = [protocols]
    named = protocols.items() if isinstance(protocols, Mapping) else ((None, each) for each in protocols)
    contenders: dict[str, Contender] = {}
    for name, given in named:
        with blame(f"protocol {given!r:.100}" if isinstance(given, str) else "protocols"):
            own_name, given = _named(given) if isinstance(given, str) else (None, given)
            contender = _read(given)
            label = own_name or contender.label if name is None else str(name)
            if label in contenders:
                raise InputError(f"{label} comes twice. Remove one, or name each, as in A=extra and B=extra.")
        contenders[label] = replace(contender, label=label)
    if not contenders:
        raise InputError("protocols: there are none. Give one or more, or None for every built-in.")
    return list(contenders.values())


def _named(text: str) -> tuple[str | None, str]:
    """Take off the name of `Proposed=mine.py:Mine`. A parameter and a path may hold an equals sign too."""
    name, equals, rest = (part.strip() for part in text.partition("="))
    if not equals or _exists(_source_in(text)):
        return None, text
    if "=" not in _source_in(text):  # a name of several words, or a mistyped protocol and its parameter
        meant = get_close_matches(_source_in(text), BUILT_IN, n=1)
        is_slip = meant and Contender("", meant[0]).takes(PARAMS + name.split()[-1])
        if is_slip or not _exists(_source_in(rest)):
            return None, text
    if not (name and rest):
        raise InputError("write NAME=PROTOCOL, as in Proposed=mine.py:Mine.")
    return name, rest


def _source_in(text: str) -> str:
    return next(split_outside_brackets(text.strip(), _NEXT_KEY))


def _exists(source: str) -> bool:
    with suppress(InputError, OSError, RuntimeError):
        if (file := source.rpartition(":")[0]).endswith(".py"):
            return Path(file).expanduser().is_file()
        return bool(find_protocol(source))
    return False


def _read(given: Any) -> Contender:
    params, label = {}, given
    if isinstance(given, str):
        given, *assignments = split_outside_brackets(given.strip(), _NEXT_KEY)
        for key, _, value in (assignment.partition("=") for assignment in assignments):
            if key.strip() in params:
                raise InputError(f"{key.strip()} is given twice. Keep one.")
            params[key.strip()] = parse_value(value.strip())
    elif isinstance(given, tuple | list) and len(given) == 2 and isinstance(given[1], Mapping):
        given, params = given
    protocol = find_protocol(given)
    if not isinstance(label, str):
        words = [f"{key}={text_of(value, 0)}" for key, value in params.items()]
        label = " ".join([given if isinstance(given, str) else protocol.__name__, *words])
    contender = Contender(label, given, {as_parameter(key): value for key, value in params.items()})
    for key in contender.params:
        if not contender.takes(key):
            name = key.split(".")[1]
            raise InputError(f"it has no parameter {name!r}. {suggest(name, contender.parameters)}")
    return contender


def as_parameter(key: str) -> str:
    """`step` as `params.step`. The accuracy is no protocol's own."""
    if (key := PARAMS + str(key).removeprefix(PARAMS)) == ACCURACY:
        raise InputError(f"all protocols meet the same accuracy. Give it as --set {ACCURACY}=VALUE.")
    return key


class Arena:
    """Gives every protocol the same scenario, with the accuracy that the scenario has as it stands."""

    def __init__(self, study: Study, contenders: list[Contender] | None, varied: list[str]) -> None:
        self._study = study
        self.shared = [*_flat(study.overrides), *varied]
        """The keys that are set or varied for all."""
        if "protocol" in self.shared:
            raise InputError("a comparison takes each protocol as --protocol. Remove the key protocol.")
        self.base = self._load_base(contenders)
        self.contenders = contenders or list(_of_the_same_problem(self.base))
        for key in self.shared:
            lacking = [each.label for each in self.contenders if not each.takes(key)]
            if len(lacking) == len(self.contenders):
                raise InputError(f"no protocol here has {key}. {self.suggest_parameter(key)}")
            if lacking:
                warn(f"{key} has no effect on {list_names(lacking)}, for want of such a parameter.")
        for each, key in ((each, key) for each in self.contenders for key in varied if key in each.params):
            raise InputError(f"{key} is varied, and also given in {each.label!r}. Remove one of the two.")

    def suggest_parameter(self, key: str) -> str:
        known = dict.fromkeys(name for each in self.contenders for name in each.parameters)
        return suggest(key.removeprefix(PARAMS), known)

    def scenario(self, contender: Contender, combination: Combination) -> Scenario:
        shared = self._accuracy_for(contender, combination) | _flat(self._study.changes(combination.changes))
        changes = {key: value for key, value in shared.items() if contender.takes(key)}
        return load_scenario(
            self._study.source, **{**changes, "protocol": contender.source, **contender.params}
        )

    def setting(self, contender: Contender, combination: Combination) -> Setting:
        """The setting, with no labels yet. Raises `InputError` if the protocol cannot serve it."""
        engine = combination.changes.get(ENGINE, self._study.engine)
        return checked(Setting([], self.scenario(contender, combination), engine))

    def settings(self, contenders: list[Contender], combination: Combination) -> list[Setting | str]:
        """Each protocol's setting, or why it cannot serve. What none can serve is bad input."""
        outcomes: list[Setting | str] = []
        refusing: dict[str, list[str]] = {}
        for contender in contenders:
            try:
                outcomes.append(self.setting(contender, combination))
            except InputError as error:
                outcomes.append(cause := self.cause(error))
                refusing.setdefault(cause, []).append(contender.label)
        if all(isinstance(outcome, str) for outcome in outcomes):
            causes = "".join(f"\n  {list_names(labels)}: {cause}" for cause, labels in refusing.items())
            with combination.blamed():
                raise InputError(f"no protocol can serve {self.base.name}.{causes}")
        return outcomes

    def refuse_bad_values(self, combination: Combination) -> None:
        """A value that a protocol's own schema refuses is a slip, and no reason to go on without it."""
        for contender in filter(lambda each: each.params, self.contenders):
            try:
                self.scenario(contender, combination)
            except InputError as error:
                try:
                    self.scenario(replace(contender, params={}), combination)
                except InputError:
                    continue
                raise InputError(f"protocol {contender.label!r}: {self.cause(error)}") from None

    def cause(self, error: InputError) -> str:
        return re.sub(rf"^({re.escape(self.base.name)}: )+", "", str(error))

    def inherited(self, contender: Contender, scenario: Scenario) -> list[str]:
        """The parameters that reach a protocol from a scenario which was written for another."""
        fields, given = type(scenario.params).model_fields, [*self.shared, *contender.params]
        own = {*Params.model_fields, *(key.split(".")[1] for key in given if key.startswith(PARAMS))}
        if scenario.protocol_class is self.base.protocol_class:
            return []
        names = sorted(scenario.params.model_fields_set - own)
        return [name for name in names if getattr(scenario.params, name) != fields[name].default]

    def _accuracy_for(self, contender: Contender, combination: Combination) -> dict[str, Any]:
        """The scenario's. A default that both share stays unstated, so that it fits a small problem."""
        params, own = self.base.params, find_protocol(contender.source).Params.model_construct()
        if params.states_accuracy:
            return {ACCURACY: params.accuracy}
        if not own.states_accuracy and own.accuracy == params.accuracy:
            return {}
        return {ACCURACY: self._fitted_accuracy(combination)}

    def _fitted_accuracy(self, combination: Combination) -> float:
        """What the scenario's own protocol makes of its default here, or the default if it cannot serve."""
        with collected(), suppress(Exception):  # if it takes part, its own runs report what is wrong
            scenario = self.scenario(Contender("", self.base.protocol_class), combination)
            return tolerance_of(Simulation(scenario))
        return self.base.params.accuracy

    def _load_base(self, contenders: list[Contender] | None) -> Scenario:
        source, changes = self._study.source, _flat(self._study.overrides)
        # A parameter may be meant for other protocols, and the scenario need name none of its own.
        fewer = {
            key: value for key, value in changes.items() if key == ACCURACY or not key.startswith(PARAMS)
        }
        attempts = [
            changes,
            fewer,
            *({**fewer, "protocol": c.source, **c.params} for c in (contenders or [])[:1]),
        ]
        for attempt in attempts[:-1]:
            with suppress(InputError):
                return load_scenario(source, **attempt)
        return load_scenario(source, **attempts[-1])


def _flat(changes: Mapping[str, Any]) -> dict[str, Any]:
    """With each parameter under a key of its own, so that it can go to those that have it."""
    flat: dict[str, Any] = {}
    for key, value in changes.items():
        is_table = full_key(key) == "params" and isinstance(value, Mapping)
        flat |= {f"{PARAMS}{name}": each for name, each in value.items()} if is_table else {key: value}
    return flat


def _of_the_same_problem(base: Scenario) -> Iterator[Contender]:
    """The scenario's own protocol, and each built-in whose `[system]` is of its family."""

    def family(protocol: type[Protocol[Any, Any]]) -> set[type]:
        return set(protocol.System.__mro__) - set(Section.__mro__)

    built_in = {name: find_protocol(name) for name in BUILT_IN}
    if base.protocol_class not in built_in.values():
        label = base.protocol_class.__name__ if ".py:" in base.protocol else base.protocol
        yield Contender(label, base.protocol_class)
    for name, protocol in built_in.items():
        if family(protocol) & family(base.protocol_class):
            yield Contender(name, name, named=False)
