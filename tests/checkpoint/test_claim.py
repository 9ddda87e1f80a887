"""Two calculations that name one checkpoint."""

import errno
import fcntl
import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from psi4_diagccmc import InputError, Observer, Settings, solve
from psi4_diagccmc.checkpoint import _format as layout
from psi4_diagccmc.checkpoint import claimed
from psi4_diagccmc.runtime import World
from tests.driver.test_solve import SYSTEM, exact
from tests.runtime.jobs import PATIENCE, ROOT, WITHOUT_PSI4, mpiexec, printed_by

PARTIAL, LOCK = Path("run.h5.0123abcd.partial"), Path("run.h5.diagccmc-lock")
CALCULATE = """
import os
from psi4_diagccmc import InputError
from tests.checkpoint.test_claim import calculate
"""
# It and its forked child, if any, wait for the end of their input.
PAUSED = """
def pause():
    if "fork" in sys.argv and not os.fork():
        os.write(1, b".")
        sys.stdin.read()
        os._exit(0)
    os.write(1, b".")
    sys.stdin.read()

calculate(sys.argv[1], pause)
"""
NO_LOCKS = "import fcntl; fcntl.flock = lambda *_: None\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def calculate(path="run.h5", midway=lambda: None, **options):
    class Midway(Observer):
        def progress(self, progress):
            if progress.iteration == 1:
                midway()

    settings = Settings(**{"level": 3, "target_error": 1e-7, "checkpoint": path} | options)
    result = solve(SYSTEM.hamiltonian(), settings, Midway())
    assert abs(result.correlation_energy - exact(3)) <= result.error
    return result


def assert_refused(holder, path="run.h5"):
    with pytest.raises(InputError, match=f"in use by another calculation .{holder}.*wait"):
        calculate(path)


@contextmanager
def paused_job(*arguments):
    path = os.path.abspath("run.h5")
    command = [sys.executable, "-c", WITHOUT_PSI4 + CALCULATE + PAUSED, path, *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as job:
        waiting = 1 + len(arguments)
        assert job.stdout.read(waiting) == "." * waiting
        yield job


def test_a_second_job_is_refused_by_any_name_and_touches_nothing():
    os.symlink("run.h5", "link.h5")
    os.symlink(".", "here")
    with paused_job() as job:
        PARTIAL.write_text("being written")
        before = Path("run.h5").read_bytes()
        for path in "run.h5", "link.h5", "here/run.h5", f"../{Path.cwd().name}/run.h5":
            assert_refused(f"process {job.pid} on ", path)
        assert (Path("run.h5").read_bytes(), PARTIAL.exists()) == (before, True)
        PARTIAL.unlink()
        job.communicate(timeout=PATIENCE)
    assert job.returncode == 0
    assert sorted(os.listdir()) == ["here", "link.h5", "run.h5"]
    assert calculate("link.h5").iterations == layout.read("run.h5").record.iterations


def test_a_killed_job_blocks_no_successor_even_if_its_child_lives():
    with paused_job("fork") as job:
        job.kill()
        assert job.wait() == -signal.SIGKILL
        PARTIAL.write_text("as if killed while writing")
        calculate()
    assert os.listdir() == ["run.h5"]


def no_locks(*_):
    raise OSError(errno.ENOLCK, "No locks available")


@pytest.mark.parametrize("flock", [fcntl.flock, no_locks])
def test_a_second_call_in_one_process_is_refused(flock, monkeypatch):
    def midway():
        assert_refused("in this process")
        with ThreadPoolExecutor() as pool:
            pool.submit(assert_refused, "in this process").result()
        calculate("other.h5")

    monkeypatch.setattr(fcntl, "flock", flock)
    assert calculate(midway=midway).warnings == ()
    assert sorted(os.listdir()) == ["other.h5", "run.h5"]


def test_an_error_frees_the_file():
    with pytest.raises(ZeroDivisionError):
        calculate(midway=lambda: 1 / 0)
    assert os.listdir() == ["run.h5"]
    calculate()


def test_the_file_stays_where_it_is_if_the_folder_changes():
    os.mkdir("elsewhere")
    result = calculate(midway=lambda: os.chdir("elsewhere"))
    assert (os.listdir(), sorted(os.listdir(".."))) == ([], ["elsewhere", "run.h5"])
    assert layout.read("../run.h5").record.iterations == result.iterations


def test_without_locks_both_jobs_keep_their_work():
    other = f"calculate({os.path.abspath('run.h5')!r}, target_error=1e-10)"
    result = calculate(midway=lambda: printed_by(NO_LOCKS + CALCULATE + other))
    (warning,) = result.warnings
    refuge = re.search(r"Another calculation has written to run.h5.* saved in (\S+)", warning)[1]
    assert layout.read("run.h5").record.earlier.error <= 1e-10
    assert calculate(refuge).energy_series.tolist() == result.energy_series.tolist()
    assert len(os.listdir()) == 2


def test_without_locks_a_job_that_has_not_begun_is_refused():
    class Overtaken(Observer):
        def note(self, message):
            Path("run.h5").write_bytes(theirs)

    # The note that the level is lowered comes between the claim and the first write.
    solve(SYSTEM.hamiltonian(), Settings(level=5, checkpoint="run.h5"))
    theirs = Path("run.h5").read_bytes()
    os.remove("run.h5")
    with pytest.raises(InputError, match="in use by another calculation"):
        solve(SYSTEM.hamiltonian(), Settings(level=5, checkpoint="run.h5"), Overtaken())
    assert (os.listdir(), Path("run.h5").read_bytes()) == (["run.h5"], theirs)


@pytest.mark.parametrize("locks", ["none", "within a node"])
def test_without_a_certain_lock_only_an_idle_partial_copy_is_removed(locks, monkeypatch):
    if locks == "none":
        monkeypatch.setattr(fcntl, "flock", no_locks)
    else:
        LOCK.write_text("process 1 on another-node")
    idle = Path("run.h5.ffffffff.partial")
    idle.touch()
    os.utime(idle, (0, 0))
    PARTIAL.touch()
    calculate()
    assert sorted(os.listdir()) == ["run.h5", PARTIAL.name]


def test_all_ranks_share_one_claim_and_one_refusal():
    program = f"""
os.chdir({os.getcwd()!r})
try:
    calculate()
except InputError as error:
    print(error, flush=True)
calculate("free.h5")
calculate("free.h5")
"""
    with claimed("run.h5", World()):
        assert printed_by(CALCULATE + program, *mpiexec(2)).count("is in use") == 2
    assert os.listdir() == ["free.h5"]
