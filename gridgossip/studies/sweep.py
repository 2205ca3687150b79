"""Every combination of some keys' values, with the same seeds for each."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridgossip.scenarios.loading import Source
from gridgossip.studies.combinations import Combinations
from gridgossip.studies.plan import Plan
from gridgossip.studies.running import claim_runs, execute
from gridgossip.studies.study import Study, with_study_options


@with_study_options
def sweep(
    scenario: Source,
    /,
    vary: Mapping[str, Any] | None = None,
    *,
    seeds: int = 10,
    **options: Any,
) -> pd.DataFrame:
    """Run every combination of the values in `vary` with `seeds` seeds, and return a row for each run.

    `vary` maps a scenario key, or `engine`, to its values: a list, a dict that names them, or text such as
    `"0..0.5:0.1"`.

    `out` is a folder in which each run is saved as it ends. The same call resumes there, and with
    `retry=True` it also repeats the runs that failed. `workers` is the number of local processes, by default
    one for each core. `scheduler` is Dask's address, a cluster or a client. `timeout` limits each run's wall
    time. Any other keyword changes the scenario, as in `load_scenario`.

    Raises `InputError` before any run if a setting is bad. Ctrl-C raises `Interrupted`, with the rows so far.
    """
    study, combinations = Study(scenario, seeds, **options), Combinations(vary)
    study.check_keys(combinations.keys)
    with study.open() as (pool, folder):
        plan = Plan("sweep", study, combinations.keys, combinations.settings(study))
        with claim_runs(folder):
            return execute(plan, pool, folder, "Sweep")
