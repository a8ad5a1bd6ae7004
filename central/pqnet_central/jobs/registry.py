"""Every weekly job, in the order in which their results build on one another."""

from pqnet_central.jobs import assessment, location, reporting
from pqnet_central.jobs.protocol import Job

JOBS: dict[str, Job] = {job.name: job for module in (assessment, location, reporting) for job in module.JOBS}
