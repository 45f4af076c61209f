"""A real one-node Slurm, run from a private folder and listening on loopback."""

import os
import random
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from launch import TESTS, TIMEOUT, Job, environment, has_own_mpirun, require

CONFIGURATION = """\
ClusterName=hpcgaps
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
FirstJobId={first_job}
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault={mpi}
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=64 RealMemory=200000
PartitionName=all Nodes=ALL Default=YES State=UP
"""
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL")


class Slurm:
    """The client commands of one private cluster."""

    def __init__(self, folder):
        self.variables = {"SLURM_CONF": folder / "slurm.conf", "PYTHON": sys.executable}

    def run(self, *command, cwd=None, check=True):
        words = [str(word) for word in command]
        options = {"capture_output": True, "text": True, "timeout": TIMEOUT}
        result = subprocess.run(words, cwd=cwd, env=environment(self.variables), **options)
        assert not (check and result.returncode), result.stderr
        return result.stdout.strip()

    def submit(self, script, options, arguments, cwd):
        """Submit a script from jobs/ and return the job's id."""
        return self.run("sbatch", "--parsable", *options, TESTS.parent / "jobs" / script, *arguments, cwd=cwd)

    def show(self, job):
        return dict(re.findall(r"(\S+?)=(\S*)", self.run("scontrol", "show", "job", job)))

    def wait_until(self, condition):
        end = time.monotonic() + TIMEOUT
        while not condition():
            assert time.monotonic() < end, self.run("scontrol", "show", "job", check=False)
            time.sleep(0.2)

    def finish(self, job):
        """Wait for the job's end, and return its fields."""
        self.wait_until(lambda: self.show(job)["JobState"] in ENDED)
        return self.show(job)


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]


@contextmanager
def private_slurm():
    programs = ("munged", "slurmctld", "slurmd", "sbatch")
    require(all(map(shutil.which, programs)) and os.geteuid() == 0, "Slurm and munge, as root")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        slurm = Slurm(folder)
        log = stack.enter_context((folder / "daemons.log").open("w"))

        def start(*command):
            stack.enter_context(Job(command, timeout=3600, env=slurm.variables, stdout=log, stderr=log))

        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        slurm.wait_until((folder / "munge.socket").exists)

        controller_port, node_port = free_ports()
        host = socket.gethostname().partition(".")[0]
        first_job = random.SystemRandom().randrange(1, 10**7)  # MPI libraries name host-wide resources by job
        mpi = "pmi2" if has_own_mpirun() else "pmix"
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(
                first_job=first_job,
                folder=folder,
                host=host,
                controller_port=controller_port,
                node_port=node_port,
                mpi=mpi,
            )
        )
        (folder / "state").mkdir()
        (folder / "spool").mkdir()
        start("slurmctld", "-D")
        start("slurmd", "-D")
        slurm.wait_until(lambda: slurm.run("sinfo", "-h", "-o", "%T", check=False) == "idle")
        try:
            yield slurm
        finally:
            slurm.run("scancel", "--user=root")
            slurm.wait_until(lambda: not slurm.run("squeue", "-h"))
