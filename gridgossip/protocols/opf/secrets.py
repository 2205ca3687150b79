"""What an area keeps to itself: its load, and its supply curve near the optimum."""

from gridgossip.protocols.opf.verdict import Scorer

AT_LIMIT = 1e-6  # p.u.


def true_supply(scorer: Scorer) -> dict[str, dict[str, float]]:
    """Each area's load in MW, and the line E = slope·p + intercept that its supply follows at the optimum.

    An area has no such line if a unit with a flat marginal cost sets its price.
    """
    grid, supply, best = scorer.problem.grid, scorer.problem.active, scorer.optimum
    base, secrets = grid.base_mva, {}
    for k, name in enumerate(scorer.names):
        load = float((grid.buses.load_mw + (not scorer.ac) * grid.buses.shunt_mw)[scorer.labels == k].sum())
        secrets[name] = {"load": load}
        if best is None:
            continue
        blocks, own = supply.blocks(best.output.real), scorer.labels[supply.bus] == k
        free = own & (supply.low + AT_LIMIT < blocks) & (blocks < supply.high - AT_LIMIT)
        if supply.curvature[free].all():
            slopes = 1 / supply.curvature[free]
            intercept = base * (blocks[own & ~free].sum() - slopes @ supply.slope[free]) - load
            secrets[name] |= {"slope": float(base**2 * slopes.sum()), "intercept": float(intercept)}
    return secrets
