"""How much work waits."""

from sqlalchemy import Connection

from pqnet_central.jobs.registry import chosen_jobs
from pqnet_central.store.job_runs import load_failures
from pqnet_central.store.work import current_clock


def backlog(connection: Connection) -> dict[str, tuple[int, list[str]]]:
    """For each job, how many items are due, and the error of each of those that has failed."""
    found = {}
    for job in chosen_jobs(None):
        due, failures = job.due(connection, current_clock()), load_failures(connection, job)
        failed = [failures[work] for work in due if work in failures]
        found[job.name] = (len(due), [failure.error for failure in failed if failure.attempts])
    return found
