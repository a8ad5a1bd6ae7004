"""Every weekly job, in the order in which their results build on one another."""

from collections.abc import Collection

from pqnet_central.jobs import assessment, location, reporting, retention
from pqnet_central.jobs.protocol import Job
from pqnet_schema.errors import InputError

JOBS: dict[str, Job] = {
    job.name: job for module in (retention, assessment, location, reporting) for job in module.JOBS
}


def chosen_jobs(names: Collection[str] | None) -> list[Job]:
    """All of them when none is named."""
    if unknown := [name for name in names or () if name not in JOBS]:
        raise InputError(f"there is no job {unknown[0]!r}; choose from {', '.join(JOBS)}")
    return [JOBS[name] for name in names or JOBS]
