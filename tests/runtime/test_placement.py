from collections import Counter

from bqdask.runtime.placement import partners, place


def flat(partitions):
    return [[]] * partitions + [list(range(partitions))]


def test_partitions_are_dealt_out_by_threads_and_an_upper_part_joins_its_first_child():
    homes = place(flat(6), {"a": 1, "b": 2})
    assert Counter(homes[:-1]) == {"a": 2, "b": 4}
    assert homes[-1] == homes[0]


def test_only_a_lost_workers_partitions_move():
    before = place(flat(6), dict.fromkeys("abc", 2))
    after = place(flat(6), dict.fromkeys("ac", 2), before)
    assert all(new == old for old, new in zip(before, after, strict=True) if old != "b")
    assert Counter(after[:-1]) == {"a": 3, "c": 3}


def test_a_newcomer_gets_partitions_only_if_that_shortens_a_sweep():
    before = place(flat(4), {"b": 2})
    after = place(flat(4), {"a": 2, "b": 2}, before)
    assert Counter(after[:-1]) == {"a": 2, "b": 2}
    assert place(flat(4), dict.fromkeys("abc", 2), after) == after


def test_a_snapshot_is_copied_to_another_host():
    workers = {f"{host}:{port}": 1 for host in "abc" for port in range(4)}
    assert all(worker[0] != partner[0] for worker, partner in partners(workers).items())
