"""After each fault, a plain rerun leaves the index equal to a clean run's."""

import itertools
import json
import os
import signal
import subprocess

import psutil
import pytest

from dicomseek import Archive, EngineError
from tests.conftest import temporary_archive
from tests.factory import command, contents, instance, run, write
from tests.proxy import DROP, FaultyProxy
from tests.server.running import eventually

pytestmark = pytest.mark.long

# A run makes more requests if it takes long enough to settle between its batches.
MOST_REQUESTS = 170
FILES = 600


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    for number in range(FILES):
        # Some are copies that differ, and some studies hold two patients.
        attributes = instance(number % 7, number % 3, number % 560, PatientID=f"P{number % 7 // 2 + (number > 580)}")
        write(folder / f"{number:03}", attributes)
    return folder


@pytest.fixture(scope="module")
def clean(engine, folder):
    for archive in temporary_archive():
        archive.index(folder)
        found = contents(engine, archive.name)
    return found


@pytest.fixture
def proxy(address):
    with FaultyProxy(address) as proxy:
        yield proxy


@pytest.fixture
def rerun(archive, engine, folder, clean):
    def check():
        assert archive.index(folder).failures == []
        assert contents(engine, archive.name) == clean
        assert archive.status().unfinished == 0
        # A study does not give back what it holds of its series.
        lifted = {"nested": {"path": "series", "query": {"term": {"series.terms": "00080060=OT"}}}}
        assert engine.count(f"{archive.name}-studies", lifted) == len(clean["studies"])

    return check


def started(archive, folder, *arguments):
    return subprocess.Popen(
        command("index", "--index", archive.name, folder, *arguments),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


class NeverCame(AssertionError):
    pass


def stopped_at(proxy, archive, folder, wanted, stop):
    """Run the command, and call `stop` with it once the engine has carried out the first request that is wanted."""
    done = itertools.count()

    def fault(path, body, forward):
        if wanted(path, body) and not next(done):
            answer = forward(body)
            stop(process)
            return answer
        return None

    proxy.fault = fault
    process = started(archive, folder, "--url", proxy.url)
    output = process.communicate(timeout=100)  # It would hang if a worker outlived it.
    if not next(done):
        raise NeverCame("the request never came")
    return process.returncode, output[1]


def kill(process):
    process.kill()
    process.wait()


@pytest.mark.slow
@pytest.mark.parametrize("index", ["instances", "files", "series", "studies"])
def test_sigkill_after_a_write(proxy, archive, folder, rerun, index):
    assert stopped_at(proxy, archive, folder, lambda path, _: f"-{index}/_bulk" in path, kill)[0] == -signal.SIGKILL
    assert archive.status().unfinished and archive.status().unfinished_sources == (str(folder),)
    rerun()


@pytest.mark.slow
def test_every_request_has_its_kill(proxy, archive, folder):
    started(archive, folder, "--url", proxy.url).communicate(timeout=100)
    print(len(proxy.paths), "requests")
    assert 0 < len(proxy.paths) <= MOST_REQUESTS


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, MOST_REQUESTS + 1))
def test_sigkill_after_any_request(proxy, archive, folder, rerun, number):
    requests = itertools.count(1)
    try:
        stopped_at(proxy, archive, folder, lambda *_: next(requests) == number, kill)
    except NeverCame:
        assert archive.status().unfinished == 0  # The run has ended with fewer requests.
    rerun()


def test_ctrl_c(proxy, archive, folder, rerun):
    interrupted = stopped_at(
        proxy,
        archive,
        folder,
        lambda path, _: "-instances/_bulk" in path,
        lambda one: os.killpg(one.pid, signal.SIGINT),
    )
    assert interrupted == (130, "Interrupted.\n")
    rerun()


def test_a_worker_that_dies_needs_no_rerun(archive, engine, folder, clean):
    process = started(archive, folder)

    def workers():
        return psutil.Process(process.pid).children()

    eventually(workers)[0].kill()
    assert process.communicate(timeout=100)[1] == ""
    assert (process.returncode, contents(engine, archive.name)) == (0, clean)


def run_killing(archive, folder, tmp_path, condition):
    """Run the command so that each of its processes is killed, as for lack of memory, at a certain audit event."""
    hook = f"sys.addaudithook(lambda event, args: {condition} and os.kill(os.getpid(), 9))"
    (tmp_path / "sitecustomize.py").write_text(f"import os, sys\n{hook}")
    search_path = os.pathsep.join([str(tmp_path), *os.environ.get("PYTHONPATH", "").split(os.pathsep)])
    return run(
        "index", "--index", archive.name, folder, env=os.environ | {"PYTHONPATH": search_path.rstrip(os.pathsep)}
    )


def test_a_file_that_kills_its_worker_is_named_and_costs_no_other(archive, tmp_path):
    folder = tmp_path / "scans"
    for number in range(3):
        write(folder / f"{number}.dcm", instance(number, PixelData=("OW", bytes(9 << 20))))
    result = run_killing(archive, folder, tmp_path, "event == 'open' and str(args[0]).endswith('/1.dcm')")
    assert (result.returncode, archive.count()) == (1, 2)
    assert result.stderr.startswith(f"Failed: {folder}/1.dcm: the process that read it died")
    assert archive.index(folder).indexed == 1


def test_workers_that_cannot_live_end_the_run(archive, folder, rerun, tmp_path):
    result = run_killing(archive, folder, tmp_path, f"os.getppid() != {os.getpid()}")
    assert result.returncode == 1 and "die even with nothing to read" in result.stderr
    assert archive.status().unfinished
    rerun()


def test_a_removal_holds_against_a_run_that_is_writing(proxy, archive, tmp_path):
    archive.index(write(tmp_path / "1", instance(1, PatientID="Erased")))
    write(tmp_path / "2", instance(2, PatientID="Erased"))
    write(tmp_path / "3", instance(3))

    def fault(path, body, forward):
        if "-instances/_bulk" in path:
            proxy.fault = None
            assert len(archive.remove(level="patient", PatientID="Erased")) == 1

    proxy.fault = fault
    report = Archive(archive.name, url=proxy.url).index(tmp_path)
    assert (report.indexed, report.withheld, archive.status().files) == (1, 1, 1)
    assert [patient.PatientID for patient in archive.find(level="patient")] == ["P3"]


def test_passing_faults_need_no_rerun(proxy, archive, engine, folder, clean):
    turns = itertools.count()

    def fault(path, body, forward):
        if "_bulk" not in path:
            return None
        if len(body) > 200_000:
            return 413, {}
        match next(turns) % 7:
            case 1:
                return 429, {"error": {"type": "es_rejected_execution_exception", "reason": "busy"}}
            case 2:  # The engine goes away after the write and before its answer.
                forward(body)
                return DROP
            case 3 if b'"delete"' not in body and body.count(b"\n") > 2:
                first, second, rest = body.split(b"\n", 2)
                status, answer = forward(rest)
                refused = {next(iter(json.loads(first))): {"status": 429, "error": {"reason": "busy"}}}
                assert second
                return status, {"errors": True, "items": [refused, *answer["items"]]}
        return None

    proxy.fault = fault
    assert Archive(archive.name, url=proxy.url).index(folder).indexed == FILES
    assert contents(engine, archive.name) == clean


@pytest.mark.alone
def test_a_full_disk_ends_the_run_at_once(archive, engine, folder, rerun):
    archive.add([])
    watermarks = [f"cluster.routing.allocation.disk.watermark.{name}" for name in ("low", "high", "flood_stage")]
    block = f"/{archive.name}-instances/_settings"
    try:  # With these, the engine itself keeps the block on that it puts on a full disk.
        engine.request("PUT", "/_cluster/settings", {"transient": dict.fromkeys(watermarks, "900tb")})
        engine.request("PUT", block, {"index.blocks.read_only_allow_delete": True})
        with pytest.raises(EngineError, match="disk is full"):
            archive.index(folder)
    finally:
        engine.request("PUT", "/_cluster/settings", {"transient": dict.fromkeys(watermarks)})
        engine.request("PUT", "/*/_settings", {"index.blocks.read_only_allow_delete": None})
    rerun()


@pytest.mark.parametrize("shares", [("1/1", "1/1"), ("1/2", "2/2")], ids=["the same files", "half each"])
def test_two_indexers_on_the_same_studies(archive, engine, folder, clean, shares):
    processes = [started(archive, folder, "--json", "--shard", share) for share in shares]
    reports = [json.loads(process.communicate(timeout=100)[0]) for process in processes]
    assert [report["indexed"] + report["unchanged"] == FILES for report in reports] == [shares[1] == "1/1"] * 2
    assert contents(engine, archive.name) == clean
    assert archive.status().unfinished == 0


@pytest.mark.slow
def test_the_engine_restarting(proxy, archive, folder, rerun, address):
    def restart(_):
        assert run("engine", "stop").returncode == run("engine", "start").returncode == 0

    stopped_at(proxy, archive, folder, lambda path, _: "-instances/_bulk" in path, restart)
    rerun()
