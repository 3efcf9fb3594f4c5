import numpy as np

from stars.harness.noise import Instance
from stars.harness.replay import Replay, Tape


def test_a_replay_is_the_stream_itself_within_the_tape_and_beyond():
    instances = [Instance("a problem", "additive", "normal", 1e-3, seed) for seed in range(3)]
    kept = 50_000
    expected = np.array([one.generator("solver").standard_normal(2 * kept) for one in instances])
    rngs = [one.generator("solver") for one in instances]
    tape = Tape(instances, rngs, lambda _, rng, out: rng.standard_normal(out=out), 3 * kept)
    for size, rows in [(700, slice(1, 2)), (kept // 4, slice(None)), (kept + 1, slice(0, 2))]:
        replay = Replay(tape, rows)
        drawn = np.hstack([replay.take(size) for _ in range(2 * kept // size)])
        assert np.array_equal(drawn, expected[rows, : drawn.shape[1]])
