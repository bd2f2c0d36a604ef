import random

import pytest

from oicr_jax.labelling.shelf import Shelf


@pytest.mark.parametrize("sorts", [False, True])
def test_a_shelf_does_as_a_dict(sorts):
    rng = random.Random(0)
    shelf, plain = Shelf(sorts=sorts), {}
    assert not shelf
    for step in range(3000):
        key = rng.choice(["", "é", "\udcff", "a\0"]) + str(rng.randrange(200))
        if rng.random() < 0.3:
            assert shelf.pop(key, None) == plain.pop(key, None)
        else:
            shelf[key] = plain[key] = [step]

    expected = sorted(plain.items()) if sorts else [*plain.items()]
    assert [*shelf.pairs()] == [*zip(shelf, shelf.values(), strict=True)] == expected
    assert len(shelf) == len(plain)
