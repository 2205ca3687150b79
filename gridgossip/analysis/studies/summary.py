"""From a row for each run to a row for each setting."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from gridgossip.analysis.studies.changes import SETTLING, TRACKING
from gridgossip.analysis.studies.rows import HARM, NO_VERDICT, OTHER_STATUSES, PRIVACY
from gridgossip.errors import InputError

CONFIDENCE = 0.95
QUANTILES = {"median": 0.5, "q05": 0.05, "q25": 0.25, "q75": 0.75, "q95": 0.95}

_EFFORT = ["rounds", "sim_time_s", "messages"]
_MORE_EFFORT = ["bytes", "converged_round", "converged_time_s", "converged_messages", "converged_bytes"]
"""An older folder, or a user's own table, may lack these."""
HUGE = 1e300  # stands in for infinity, which quantiles cannot interpolate


def wilson(successes: Any, trials: Any) -> tuple[Any, Any]:
    """The 95% score interval of a share. Wilson (1927).

    >>> [round(float(end), 4) for end in wilson(81, 263)]
    [0.2553, 0.3662]
    """
    z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
    centre = (successes + z**2 / 2) / (trials + z**2)
    reach = z * np.sqrt(successes * (trials - successes) / trials + z**2 / 4) / (trials + z**2)
    return np.where(successes == 0, 0.0, centre - reach), np.where(successes == trials, 1.0, centre + reach)


def summarize(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each setting of a sweep's table, or of a selection of its rows.

    It has the share of runs that converged with its 95% Wilson interval, a count of each other status,
    and quantiles. Those of rounds, time, messages and bytes, in all and to tolerance (`converged_round`
    and so on), are over the runs that converged, as a hopeless run is cut short. Those of the error and of
    privacy are over every run that has the figure, and the error of a divergence counts as infinite.
    Where the problem changes, settling is treated like the rounds, and tracking like the error.
    """
    if missing := [name for name in ("seed", "setting", "status", "error", *_EFFORT) if name not in runs]:
        raise InputError(f"the table has no column {missing[0]!r}. Give the runs of a sweep.")
    runs = runs.reset_index(drop=True)
    setting, status = runs["setting"], runs["status"]
    keys = list(runs.columns[: runs.columns.get_loc("seed")])
    table = runs.drop_duplicates("setting").set_index("setting")[keys].sort_index()

    def count(*statuses: str) -> pd.Series:
        return status.isin(statuses).groupby(setting).sum()

    table["runs"], table["converged"] = setting.value_counts(), count("converged")
    table["share"] = table["converged"] / table["runs"]
    table["share_low"], table["share_high"] = wilson(table["converged"], table["runs"])
    table = table.assign(**{name: count(name) for name in OTHER_STATUSES} | {"failed": count(*NO_VERDICT)})

    effort = _EFFORT + [name for name in (*_MORE_EFFORT, *SETTLING) if name in runs]
    figures = runs[effort].astype(float).where(status == "converged", axis=0)
    figures["error"] = runs["error"].mask(runs["error"].isna() & (status == "diverged"), np.inf)
    for name in filter(runs.__contains__, TRACKING):  # a divergence is cut short, and so are its sums
        figures[name] = runs[name].astype(float).mask(status == "diverged", np.inf)
    figures = figures.join(runs[[name for name in (*HARM, *PRIVACY) if name in runs]]).clip(upper=HUGE)
    for name, groups in ((name, figures[name].groupby(setting)) for name in figures):
        for suffix, level in QUANTILES.items():
            quantile = groups.quantile(level)
            table[f"{name}_{suffix}"] = quantile.mask(quantile > HUGE * 1e-9, np.inf)
    table = table.assign(setting=table.index).reset_index(drop=True)
    table.attrs = runs.attrs
    return table
