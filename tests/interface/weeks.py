from datetime import UTC, datetime, timedelta


def write_week(path, pst):
    """2026-W02 at 230 V as a record CSV. Pst varies a little, as a working meter's does, up to `pst`."""
    monday = datetime(2026, 1, 5, tzinfo=UTC)
    rows = [
        f"{monday + timedelta(minutes=10 * n):%FT%TZ},{230 + n % 5 / 10},{pst - n % 3 / 1000:.3f}\n"
        for n in range(1008)
    ]
    path.write_text("start,u_rms_1,pst_1\n" + "".join(rows))
    return path
