"""The cluster of `scheduler="processes"`, as a guest in the user's process."""

import asyncio
import logging
import os
import subprocess
import sys
import threading

import pytest
from tornado.websocket import WebSocketHandler, websocket_connect

from bqdask.runtime.processes import local_cluster
from bqdask.runtime.supervisor import Supervisor
from tests.runtime.clusters import PATIENCE, eventually


def test_overlapping_clusters_restore_the_levels_of_dasks_loggers():
    # Another test's cluster may be running in this process.
    script = """
import logging
from contextlib import ExitStack
from bqdask.runtime.processes import local_cluster

dask, bokeh = map(logging.getLogger, ("distributed", "bokeh"))
dask.setLevel(logging.ERROR)
with ExitStack() as second:
    with local_cluster(0):
        second.enter_context(local_cluster(0))
    bokeh.setLevel(logging.DEBUG)
    print(dask.level)
print(dask.level, bokeh.level, logging.getLogger("tornado.application").filters)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=PATIENCE)
    assert (done.stdout, done.stderr) == (f"{logging.CRITICAL}\n{logging.ERROR} {logging.DEBUG} []\n", "")


def test_a_tab_that_is_being_answered_at_the_end_logs_nothing_but_the_users_server_still_does(caplog):
    is_answering = threading.Event()

    class Slow(WebSocketHandler):
        async def on_message(self, message):
            is_answering.set()
            await asyncio.Event().wait()

    async def open_tab():
        cluster.scheduler.http_application.add_handlers(".*", [("/slow", Slow)])
        tab = await websocket_connect(f"ws://127.0.0.1:{cluster.scheduler.http_server.port}/slow")
        await tab.write_message("pull")
        tab.close()

    with local_cluster(0) as cluster:
        cluster.sync(open_tab)
        assert is_answering.wait(PATIENCE)
        logging.getLogger("tornado.application").error("the user's own")
    assert caplog.messages == ["the user's own"]


def test_a_worker_is_replaced_though_its_exit_code_is_positive_as_on_windows(client):
    before = client.run(os.getpid)
    victim = min(before)
    client.run(lambda: threading.Timer(0.1, os._exit, [1]).start(), workers=[victim])
    eventually(lambda: len(client.nthreads().keys() - {victim}) == 2)
    assert before[victim] not in client.run(os.getpid).values()


@pytest.mark.parametrize("is_windows", [False, True])
def test_a_worker_is_kept_from_ctrl_c_and_not_replaced_if_it_cannot_start(is_windows, tmp_path, monkeypatch, caplog):
    popen, starts = subprocess.Popen, []

    def start_a_failure(command, **options):
        starts.append((options.pop("creationflags", 0), options.get("start_new_session", False)))
        return popen([sys.executable, "-c", "raise SystemExit(1)"], **options)

    if is_windows:
        monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", start_a_failure)
    with Supervisor(str(tmp_path)) as supervisor:
        supervisor.connect("unused")
        supervisor.join(PATIENCE)
    assert starts == [(0x200, False) if is_windows else (0, True)]
    assert "ended with exit code 1" in caplog.text
