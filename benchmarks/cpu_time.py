"""CPU time across processes, which other work on the machine changes less than the time on the clock."""

import time

import psutil
from sqlalchemy import text


def cpu_seconds(engine, work):
    """Of this process, the commands that it runs, and the embedded PostgreSQL behind `engine`."""
    with engine.connect() as connection:
        server = psutil.Process(connection.scalar(text("SELECT pg_backend_pid()"))).parent()

    def used():
        ended = sum(sum(each.cpu_times()[2:4]) for each in (psutil.Process(), server))
        return time.process_time() + ended + sum(sum(each.cpu_times()[:2]) for each in server.children())

    before = used()
    work()
    time.sleep(0.1)  # A closed connection's process counts once the server has seen it end.
    return used() - before


def settle(engine):
    """Do now what PostgreSQL would do in the background after a load, amid the next measurement."""
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.execute(text("VACUUM ANALYZE"))
        connection.execute(text("CHECKPOINT"))
