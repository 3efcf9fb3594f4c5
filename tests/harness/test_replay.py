import numpy as np

from stars.harness.lockstep import NUMBERS_KEPT, Replay
from stars.harness.noise import Instance
from stars.solver.protocol import private_generator


def test_replayed_numbers_are_the_generators_own_also_beyond_the_tape():
    instance = Instance("replayed", "additive", "normal", 0.1, 0)
    expected = private_generator(instance.generator("solver")).standard_normal(2 * NUMBERS_KEPT)
    for pieces, size in [(1, 1000), (80, 7001), (2, NUMBERS_KEPT)]:
        replay, found = Replay(instance), np.empty((pieces, 1, size))
        for piece in found:
            replay.standard_normal(out=piece)
        assert np.array_equal(found.ravel(), expected[: found.size])
