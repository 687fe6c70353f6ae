import gc
import os
import signal

import pytest
from hypothesis import settings

from deadbeat.network.children import ONE_THREAD

# Tests run side by side, and a forked process must have no threads to lose.
os.environ.update(ONE_THREAD)
# A shell's background job ignores Ctrl-C, and so would every process that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail any test that would be skipped")


def pytest_collection_finish():
    """Or simulations spend a sixth of their time searching pytest's objects for garbage."""
    gc.freeze()
    gc.set_threshold(50_000)


def _refuse_skip(report, config):
    if report.skipped and config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped under --no-skips: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _refuse_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _refuse_skip((yield), collector.config)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    """Commands write records and figures into the current folder."""
    monkeypatch.chdir(tmp_path)
