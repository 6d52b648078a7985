"""What the method does about a direction that is wrong."""

import numpy as np
import pytest

import bqdask
from bqdask.ipm.sweeps import Advance
from tests.conditions import result_faults
from tests.families import meshed


def solve_with_one_bad_factorization(tree, monkeypatch, damage):
    """The eighth has some of its numbers off by this factor. Also returns how many there were."""
    original, calls = Advance.up, []

    def up(sweep, part, messages, *inputs):
        kept, message = original(sweep, part, messages, *inputs)
        calls.append(None)
        if len(calls) == 2 * 8 - 1:  # each sweep has the partition and then the upper part
            kept[1].factors[::3] *= damage
        return kept, message

    with monkeypatch.context() as patch:
        patch.setattr(Advance, "up", up)
        return bqdask.solve(tree, scheduler="sync", partitions=1), len(calls) // 2


@pytest.mark.parametrize("damage", [1e6, np.nan])
def test_a_ruined_direction_is_rejected_and_the_run_goes_on_from_the_same_iterate(damage, monkeypatch):
    tree = meshed.member(0).tree
    sound, factorizations = solve_with_one_bad_factorization(tree, monkeypatch, 1.0)
    result, more = solve_with_one_bad_factorization(tree, monkeypatch, damage)
    assert result_faults(tree, result) == []
    assert len(result.history) - 1 == result.iterations <= sound.iterations + 3
    assert more - result.iterations > factorizations - sound.iterations
    assert result.history[8].primal_objective == pytest.approx(sound.history[8].primal_objective, rel=1e-2)
