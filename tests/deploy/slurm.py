"""A real SLURM with one node, which listens on loopback and keeps all its files in one folder."""

import getpass
import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from tests.runtime.clusters import eventually, hosts_listened_on

PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scancel", "scontrol", "sinfo", "squeue")
MISSING = [program for program in PROGRAMS if not shutil.which(program, path=PATH)]

needs_slurm = pytest.mark.skipif(bool(MISSING), reason=f"SLURM is not installed: no {', '.join(MISSING)}")

CONFIGURATION = """\
ClusterName=bqdask
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
MpiDefault=none
MailProg=/bin/true
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def command(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout.strip()


def jobs(*filters):
    return command("squeue", "--noheader", "--format=%i", *filters).split()


def cancel_all_jobs():
    if left := jobs():
        command("scancel", *left)
    eventually(lambda: not jobs())


@contextmanager
def running_slurm(folder):
    """Within the block, SLURM's commands in this process and its children reach this SLURM and no other."""
    for name in ("state", "spool"):
        (folder / name).mkdir()
    key, configuration = folder / "munge.key", folder / "slurm.conf"
    key.touch(mode=0o600)
    key.write_bytes(os.urandom(128))
    host, user = socket.gethostname().partition(".")[0], getpass.getuser()
    configuration.write_text(CONFIGURATION.format(host=host, user=user, folder=folder, ports=_free_ports()))

    with ExitStack() as stack:
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", str(configuration))
        stack.callback(_end_strays, str(configuration))
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        stack.enter_context(_daemon(folder, "munged", "-F", "--force", f"--socket={folder}/munge.socket", *files))
        eventually((folder / "munge.socket").exists)
        daemons = [stack.enter_context(_daemon(folder, program, "-D")) for program in ("slurmctld", "slurmd")]

        def is_up():
            for daemon in daemons:
                assert daemon.poll() is None, (folder / f"{daemon.args[0]}.log").read_text()
            return all(hosts_listened_on(daemon.pid) for daemon in daemons)

        eventually(is_up)
        assert {host for daemon in daemons for host in hosts_listened_on(daemon.pid)} == {"127.0.0.1"}
        eventually(lambda: command("sinfo", "--noheader", "--format=%T") == "idle")
        stack.callback(cancel_all_jobs)
        yield


@contextmanager
def _daemon(folder, program, *arguments):
    with (
        open(folder / f"{program}.log", "w") as log,
        subprocess.Popen(
            [program, *arguments], executable=shutil.which(program, path=PATH), stdout=log, stderr=log, cwd=folder
        ) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()


def _end_strays(configuration):
    """proctrack/linuxproc loses a job's process once its shell has died. This SLURM's alone have its file."""
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            environment = process.environ()
            if environment.get("SLURM_CONF") == configuration and "SLURM_JOB_ID" in environment:
                process.kill()


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return [server.getsockname()[1] for server in (one, other)]
