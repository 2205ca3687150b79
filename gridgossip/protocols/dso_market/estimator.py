"""What the DSO, or a listener on both directions of a link, can work out: a DER's costs and limits."""

import math
from collections.abc import Iterator

import numpy as np

from gridgossip.agents.der import ProximalQuote, Quote, Reply
from gridgossip.arrays import Floats
from gridgossip.privacy import Estimate, View
from gridgossip.privacy.curves import Claim, Response, fit_response
from gridgossip.privacy.defences import reply_deviation

NAMES = {"p": ("slope_p", "price_p", "pmin", "pmax"), "q": ("slope_q", "price_q", "qmin", "qmax")}

_EXACT_MW = 1e-10


def estimate_ders(view: View) -> Iterator[Estimate | str]:
    """Each reply inside the limits is a point on the marginal cost, once the proximal charge is taken off."""
    quotes = {
        (m.receiver, m.payload.round): m.payload
        for m in (*view.sent, *view.heard)
        if isinstance(m.payload, Quote | ProximalQuote)
    }
    answers: dict[str, list[list[float]]] = {}
    for sender, receiver, _, reply, *_ in view.heard:
        if isinstance(reply, Reply):
            noise = reply_deviation(view.settings, view.public["deviation_mw"], reply.round)
            error = math.hypot(noise, view.links[sender, receiver].quantum or 0.0)
            quote = quotes.get((sender, reply.round), Quote(reply.round, math.nan, math.nan))
            terms = [*quote[1:], 0.0, 0.0, 0.0, 0.0][:6]  # a plain quote has no target and no charge
            answers.setdefault(sender, []).append([*terms, reply.p, reply.q, error])
    for der, rows in answers.items():
        table = np.array(rows)
        for k, names in enumerate(NAMES.values()):
            price, target, rho, output = table[:, k:8:2].T
            yield from map(Claim.about, _fit(price, target, rho, output, table[:, -1]), [der] * 4, names)


def _fit(price: Floats, target: Floats, rho: Floats, output: Floats, error: Floats) -> Response:
    if (exact := error < _EXACT_MW).any():
        fit = fit_response((price + rho * (target - output))[exact], output[exact], error[exact])
        if exact.all() or fit.slope.value is not None:
            return fit
    # Noise in an output must not get into its price. At one rho, the charge only adds to the slope.
    values, counts = np.unique(rho, return_counts=True)
    same = rho == (usual := float(values[counts.argmax()]))
    fit = fit_response((price + usual * target)[same], output[same], error[same])
    if not usual:
        return fit
    clear = fit.slope.value is not None and fit.slope.value > 2 * usual
    return fit._replace(slope=Claim(fit.slope.value - usual) if clear and fit.slope.value else Claim())
