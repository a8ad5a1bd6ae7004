from random import Random

import pytest

from pqnet_schema.errors import InputError
from tests.central.imports.damage import damaged, records_of, seeds
from tests.central.imports.exports import saved

SEEDS = seeds()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_file_is_read_or_refused_with_a_message(tmp_path, name):
    assert records_of(saved(tmp_path, SEEDS[name]))
    random, refused = Random(name), 0
    for _ in range(120):
        try:
            records_of(saved(tmp_path, damaged(SEEDS[name], random)))
        except InputError:
            refused += 1
    assert 0 < refused < 120
