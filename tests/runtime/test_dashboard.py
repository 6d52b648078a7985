"""What a user sees of a cluster that the command line starts."""

import logging
import os
import re

import psutil
import pytest

import bqdask
from bqdask.cli import main
from tests.browser import chromium, needs_browser
from tests.runtime.clusters import eventually, hosts_listened_on, production

TASKS = {"findy", "updy", "findysparse"}
PLANT = os.path.join(os.path.dirname(__file__), "..", "..", "graphs", "plant")
# The names of the rectangles in the task stream, which is drawn on a canvas.
NAMES_IN_TASK_STREAM = """
const plot = window.Bokeh?.documents[0]?.get_model_by_name("task_stream");
return plot ? plot.renderers.flatMap(renderer => Array.from(renderer.data_source.data.name ?? [])) : [];
"""
NAMES_IN_PROGRESS = """
const plot = window.Bokeh.documents[0].get_model_by_name("task_progress");
return plot.renderers.flatMap(renderer => Array.from(renderer.data_source.data["show-name"] ?? []));
"""


@needs_browser
def test_the_live_dashboard_shows_the_three_tasks_and_listens_on_loopback(caplog):
    seen, hosts = [], set()

    def look(iteration):
        if iteration.number == 0:
            browser.get(re.search(r"Dashboard: (\S+)", caplog.text)[1])
            eventually(lambda: browser.execute_script("return window.Bokeh?.documents.length"))
        elif iteration.number == 3:
            eventually(lambda: browser.execute_script(NAMES_IN_TASK_STREAM).count("findy") >= 4)
            eventually(lambda: any(": gap " in name for name in browser.execute_script(NAMES_IN_PROGRESS)))
            seen.extend(browser.execute_script(NAMES_IN_TASK_STREAM))
            workers = [child for child in psutil.Process().children() if "bqdask.runtime.worker" in child.cmdline()]
            hosts.update(*(hosts_listened_on(process.pid) for process in (psutil.Process(), *workers)))

    with chromium() as browser, caplog.at_level(logging.INFO, "bqdask"):
        bqdask.solve(production(), scheduler="processes", workers=2, max_iter=3, callback=look)
    assert set(seen) >= TASKS
    assert hosts == {"127.0.0.1"}


def test_the_command_prints_the_dashboard_and_saves_the_performance_report(tmp_path, capsys):
    report = tmp_path / "report.html"
    cluster = ["--scheduler", "processes", "--workers", "1", "--performance-report", str(report)]
    assert main(["solve", PLANT, "--max-iter", "1", *cluster]) == 1
    assert re.search(r"Dashboard: http://127\.0\.0\.1:\d+/status", capsys.readouterr().err)
    assert all(name in report.read_text() for name in TASKS)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--performance-report", "report.html"], "--performance-report needs a cluster"),
        (["--dashboard", "8787"], "--dashboard needs --scheduler processes"),
        (["--scheduler", "processes", "--dashboard", "here"], "must be PORT or HOST:PORT"),
        (["--scheduler", "processes", "--performance-report", "absent/report.html"], "no folder absent"),
    ],
)
def test_a_cluster_flag_that_cannot_be_met_is_refused(flags, message, capsys):
    assert main(["solve", PLANT, *flags]) == 2
    assert message in capsys.readouterr().err
