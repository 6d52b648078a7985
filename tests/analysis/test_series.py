import logging
import math

import pytest

import bqdask
from bqdask.analysis import series
from graphs import farmer

PLAN = [170, 80, 250]
CALLS = {
    "analyze": lambda **options: bqdask.analyze(farmer.build(), **options),
    "evaluate": lambda **options: bqdask.evaluate(farmer.build(), PLAN, **options),
    "estimate": lambda **options: bqdask.estimate(lambda size, rng: farmer.build(size), 3, **options),
    "risk": lambda **options: bqdask.CVaR(0.5).solve(farmer.build(), **options),
    "frontier": lambda **options: bqdask.efficient_frontier(farmer.build(), [0.5], **options).iloc[0],
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
class TestEveryAnalysis:
    def test_a_limit_becomes_the_status(self, call):
        assert call(max_iter=1).status == "iteration_limit"
        assert call(time_limit=0).status == "time_limit"

    def test_ctrl_c_stops_all_further_solves(self, call):
        seen = []

        def interrupt(iteration):
            seen.append(iteration)
            raise KeyboardInterrupt

        assert (call(callback=interrupt).status, len(seen)) == ("interrupted", 1)

    @pytest.mark.parametrize("option", [{"tol": 2}, {"scheduler": "gpu"}, {"workers": 0}, {"gather": False}])
    def test_a_bad_option_is_refused(self, call, option):
        with pytest.raises(bqdask.InputError, match=next(iter(option))):
            call(**option)

    def test_an_unknown_option_is_refused(self, call):
        with pytest.raises(TypeError, match="tolerance"):
            call(tolerance=1e-6)


def test_an_analysis_that_is_stopped_keeps_what_it_has():
    starts = []

    def interrupt_the_second_solve(iteration):
        starts.extend([iteration] * (iteration.number == 0))
        if len(starts) == 2:
            raise KeyboardInterrupt

    found = bqdask.analyze(farmer.build(), callback=interrupt_the_second_solve)
    assert (found.status, found.rp) == ("interrupted", pytest.approx(-108390))
    assert math.isnan(found.ws) and "wait-and-see" in found.notes[0]


def test_partitions_on_threads_give_the_values_of_one_on_none():
    alone = bqdask.analyze(farmer.build(20), scheduler="sync")
    shared = bqdask.analyze(farmer.build(20), scheduler="threads", workers=2, partitions=3)
    assert (shared.rp, shared.ws, shared.eev) == pytest.approx((alone.rp, alone.ws, alone.eev), rel=1e-8)


def test_a_long_solve_logs_its_progress(monkeypatch, caplog):
    monkeypatch.setattr(series, "SECONDS_BETWEEN_NOTICES", 0.0)
    with caplog.at_level(logging.INFO, "bqdask"):
        bqdask.analyze(farmer.build())
    assert "the mean-value plan: iteration 1, gap" in caplog.text
