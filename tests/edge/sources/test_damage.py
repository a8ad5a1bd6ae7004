from random import Random

from tests.edge.sources.mutations import damaged, is_read, write_originals


def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path):
    random = Random(1)
    for target, path in write_originals(tmp_path):
        original, outcomes = target.read_bytes(), []
        assert is_read(path), path.name
        for _ in range(20):
            target.write_bytes(damaged(original, random))
            outcomes.append(is_read(path))
        target.write_bytes(original)
        assert not all(outcomes), target.name
