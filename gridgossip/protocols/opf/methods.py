"""The protocol `opf`: one of our four methods, by the name in `params.method`."""

from typing import Any, final

from gridgossip.networks.network import Network
from gridgossip.notices import warn
from gridgossip.protocols.opf.admm import Admm
from gridgossip.protocols.opf.app import App
from gridgossip.protocols.opf.atc import Atc
from gridgossip.protocols.opf.params import MethodParams
from gridgossip.protocols.opf.scaled import Scaled
from gridgossip.protocols.opf.system import OpfSystem

METHODS: dict[str, type[Scaled | Admm]] = {"scaled": Scaled, "admm": Admm, "app": App, "atc": Atc}

_OF_SCALED = ("rho", "relaxation", "price_tolerance", "price_floor")


@final
class Opf(Scaled):
    """Calling this class makes the chosen method's protocol."""

    def __new__(cls, system: OpfSystem, params: MethodParams, network: Network) -> Any:
        idle = ("alpha",) if params.method == "scaled" else _OF_SCALED
        for key in idle:
            if getattr(params, key) is not None:
                warn(f'params.{key} has no effect on the method "{params.method}".')
        return METHODS[params.method](system, params.model_copy(update=dict.fromkeys(idle)), network)
