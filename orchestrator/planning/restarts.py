"""The finished job whose files a run starts from."""

from collections.abc import Callable

import numpy as np

from orchestrator.campaign.evaluations.records import JobRecord
from orchestrator.planning.ledger import Ledger
from orchestrator.planning.open_jobs import OpenJob


def nearest_finished(
    ledger: Ledger, entry: OpenJob, has_files: Callable[[JobRecord], bool]
) -> int | None:
    """Return the id of the nearest finished job that has its files, preferring the same case.

    After any failure, return None, so that the job starts cold.
    """
    if entry.has_failed:
        return None
    job = entry.job
    points = ledger.points[:, ledger.layout.campaign.dependence.axes_of_oracle(job.oracle)]
    donors = [donor for donor in ledger.restartable.values() if donor.oracle == job.oracle]
    distances = np.linalg.norm(
        points[[d.design - 1 for d in donors]] - points[job.design - 1], axis=1
    )
    order = np.lexsort([distances, [donor.case != job.case for donor in donors]])
    return next((donors[index].id for index in order if has_files(donors[index])), None)
