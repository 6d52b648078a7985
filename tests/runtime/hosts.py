"""Hosts of our own, each a network namespace with an address, and a temporary folder that no other sees.

    python -m tests.runtime.hosts

prints the time of an iteration with several delays on the links.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.runtime.clusters import PATIENCE, eventually

ROOT = Path(__file__).parents[2]
WORKERS = 3
# The first host has the scheduler and the client. No route leads out of this network.
ADDRESSES = [f"10.77.0.{host + 1}" for host in range(1 + WORKERS)]
SCHEDULER = f"tls://{ADDRESSES[0]}:8786"
PROGRAMS = "ip", "openssl", "unshare", "vde_switch", "wirefilter"

needs_hosts = pytest.mark.skipif(
    sys.platform != "linux" or os.geteuid() or not all(map(shutil.which, PROGRAMS)),
    reason=f"network namespaces need Linux, root, and {', '.join(PROGRAMS)}",
)


def _run(*words):
    subprocess.run(list(map(str, words)), check=True, capture_output=True)


class Network:
    def __init__(self, stack):
        self._stack, self._token = stack, uuid.uuid4().hex[:8]
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._key = self._folder / "key.pem"
        _run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=bqdask", "-keyout", self._key,
             "-out", self._folder / "cert.pem")  # fmt: skip
        self._identity = self._key.read_text() + (self._folder / "cert.pem").read_text()
        for name in "switch", *range(len(ADDRESSES)):
            _run("ip", "netns", "add", self.namespace(name))
            stack.callback(_run, "ip", "netns", "delete", self.namespace(name))
        self._bridge("net")

    def namespace(self, host):
        return f"bqdask-{self._token}-{host}"

    def plug_in(self, host, milliseconds):
        """Each way between a worker's host and the switch takes this long."""
        self._ip("switch", f"link add link{host} type veth peer name eth0 netns {self.namespace(host)}")
        for command in f"addr add {ADDRESSES[host]}/24 dev eth0", "link set eth0 up", "link set lo up":
            self._ip(host, command)
        if not (milliseconds and host):
            self._ip("switch", f"link set link{host} master net up")
            return
        self._bridge(f"own{host}")
        for tap, bridge in (f"a{host}", f"own{host}"), (f"b{host}", "net"):
            self._ip("switch", f"tuntap add {tap} mode tap")
            self._ip("switch", f"link set {tap} master {bridge} up")
        self._ip("switch", f"link set link{host} master own{host} up")
        hub = self._folder / f"hub{host}"
        self._start("switch", ["vde_switch", "--hub", "--tap", f"a{host}", "--sock", hub])
        eventually((hub / "ctl").exists)
        self._start("switch", ["wirefilter", "-v", f"{hub}:tap://b{host}", "-d", str(milliseconds)])

    def cut_off(self, host):
        self._ip("switch", f"link set link{host} down")

    def python(self, host, *arguments):
        """With its own temporary folder, its own copy of the key, and nothing but TLS."""
        (private := self._folder / "private").mkdir(exist_ok=True)
        key = str(private / "key.pem")
        tls = {f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT": key for role in ("SCHEDULER", "WORKER", "CLIENT")}
        settings = {
            "DASK_CONFIG": str(ROOT / "deploy" / "dask.yaml"),
            "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
            "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": key,
            "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "10s",
            "IDENTITY": self._identity,
            "TMPDIR": str(private),
        }
        script = f'mount -t tmpfs none {private} && echo "$IDENTITY" > {key} && exec "$@"'
        command = ["unshare", "--mount", "sh", "-c", script, "sh", sys.executable, *arguments]
        return self._start(host, command, tls | settings, subprocess.PIPE)

    def _start(self, host, command, environment=None, output=subprocess.DEVNULL):
        process = subprocess.Popen(
            ["ip", "netns", "exec", self.namespace(host), *command],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=None if os.environ.get("PYTEST_CURRENT_TEST") else subprocess.DEVNULL,
            cwd=ROOT,
            env={**os.environ, **(environment or {})},
            text=True,
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def _bridge(self, name):
        self._ip("switch", f"link add {name} up type bridge")

    def _ip(self, host, command):
        _run("ip", "-n", self.namespace(host), *command.split())


@contextmanager
def cluster(milliseconds=0):
    with ExitStack() as stack:
        network = Network(stack)
        for host in range(len(ADDRESSES)):
            network.plug_in(host, milliseconds)
        quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--protocol", "tls"
        network.python(0, "-m", "distributed.cli.dask_scheduler", "--host", ADDRESSES[0], *quiet)
        for host in range(1, len(ADDRESSES)):
            options = "--host", ADDRESSES[host], "--nthreads", "2", "--no-nanny", "--memory-limit", "0"
            network.python(host, "-m", "distributed.cli.dask_worker", SCHEDULER, *options, *quiet)
        yield network


# It tells when it has reached an iteration, and waits to be told to go on.
CLIENT = f"""
import json, sys, bqdask, distributed
from tests.runtime.clusters import at, production
with distributed.Client("{SCHEDULER}", timeout={PATIENCE}) as client:
    client.wait_for_workers({WORKERS}, timeout={PATIENCE})
    workers = sorted(client.nthreads())
    result = bqdask.solve(production((6, 4, 3)), partitions={2 * WORKERS}, callback=at(7, lambda: input("there\\n")))
    seconds = [line.seconds for line in result.history]
    facts = result.status, result.objective, seconds, workers, sorted(client.nthreads())
    print(json.dumps(dict(zip(["status", "objective", "seconds", "before", "after"], facts))))
"""


DEFERRED_CLIENT = f"""
import dask, bqdask, distributed
from tests.spread.trees import year, years
with distributed.Client("{SCHEDULER}", timeout={PATIENCE}) as client:
    client.wait_for_workers({WORKERS}, timeout={PATIENCE})
    with bqdask.solve(years(9, dask.delayed(year)), partitions={WORKERS}, gather=False) as result:
        print(result.status, result.objective, type(result.tree.lp(1)).__name__, *result.x[8])
"""


def solve(network, in_mid_solve=lambda: None):
    client = network.python(0, "-c", CLIENT)
    assert client.stdout.readline() == "there\n"
    in_mid_solve()
    return json.loads(client.communicate("\n", timeout=2 * PATIENCE)[0])


def main():
    for milliseconds in 0, 1, 10:
        with cluster(milliseconds) as network:
            laps = np.diff(solve(network)["seconds"])
        print(f"{milliseconds} ms on each link: {1e3 * np.median(laps):.0f} ms an iteration", flush=True)


if __name__ == "__main__":
    main()
