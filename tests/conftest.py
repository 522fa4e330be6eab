import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
# A shell starts a job in the background with Ctrl-C ignored, and several tests send one to themselves.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _strictly((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _strictly((yield))


def _strictly(report):
    """With DOCP_REQUIRE_BACK_ENDS set, as in CI, only a test of absent reference data may skip."""
    skipped = report.skipped and not hasattr(report, "wasxfail")  # pytest reports an expected failure as skipped
    if skipped and os.environ.get("DOCP_REQUIRE_BACK_ENDS") and "reference data" not in str(report.longrepr[-1]):
        report.outcome, report.longrepr = "failed", f"An optional back end is missing. {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture
def start():
    """Start the command in a process that heeds Ctrl-C, even if the tests run where it is ignored."""
    program = "import runpy, signal; signal.signal(2, signal.default_int_handler); runpy.run_module('docptools')"
    return lambda *arguments, **options: subprocess.Popen([sys.executable, "-c", program, *arguments], **options)


@pytest.fixture
def docp(capsys):
    """Run the command in this process. Gives its exit status, standard output and standard error."""
    from docptools.cli import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
