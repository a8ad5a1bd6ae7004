from dataclasses import replace
from datetime import UTC, datetime
from random import Random

import numpy as np
import pytest

from pqnet_central.importers.formats import read_file
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import NOT_IMPORTED
from pqnet_central.importers.trend import join
from pqnet_schema.errors import InputError
from tests.central.imports.drawn_exports import drawn_export, fundamental, known_week
from tests.central.imports.exports import saved

# The two hours whose local times are the same.
REPEATED = datetime(2026, 10, 25, tzinfo=UTC).timestamp() + 600 * np.arange(12)


def outcomes(folder, seeds):
    """The causes of refusals, and the seeds whose repeated hour was set aside. What is read must be right."""
    week, flags = known_week()
    refused, in_part = {}, []
    for seed in seeds:
        content, options, first = drawn_export(Random(seed), week, flags)
        try:
            readings = read_file(saved(folder, content), ImportOptions(**options))
        except InputError as error:
            refused[seed] = str(error)
            continue
        if unknown := [c.name for each in readings for c in each.columns if c.meaning == NOT_IMPORTED]:
            refused[seed] = f"{unknown} are not imported; give --mapping"
            continue
        trend = join([each for reading in readings for each in reading.sources[""].trends])
        starts = first.timestamp() + 600 * np.arange(1008)
        kept = np.ones(1008, dtype=bool)
        if any("hour that came twice" in doubt.text for doubt in readings[0].doubts):
            in_part.append(seed)
            kept = ~np.isin(starts + 600 * (options["stamps"] == "end"), REPEATED)
        assert np.array_equal(trend.starts, starts[kept]), seed
        assert np.array_equal(trend.flags, flags[kept]), seed
        assert sorted(key.column for key in trend.values) == sorted(week), seed
        for key, values in trend.values.items():
            in_volts = key.is_spectral and not key.percent
            expected = week[key.column] * (fundamental(week, key.phase) / 100 if in_volts else 1)
            assert replace(key, wiring="phase").wired("phase") == key, seed
            np.testing.assert_allclose(values, expected[kept], rtol=1e-5, err_msg=f"{seed} {key.label}")
    return refused, in_part


@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param(range(2000, 2300), marks=pytest.mark.long)], ids=["few", "many"]
)
def test_a_known_week_is_read_rightly_or_refused_with_its_cause(tmp_path, seeds):
    refused, in_part = outcomes(tmp_path, seeds)
    print(f"{len(seeds)} files: {len(refused)} refused, {len(in_part)} without their repeated hour")
    assert len(refused) <= 0.05 * len(seeds), refused
    assert all("; give --" in cause for cause in refused.values()), refused
