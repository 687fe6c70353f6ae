import gc
import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from deadbeat.subprocesses import ONE_THREAD

SYSTEM_TESTS = Path(__file__).parent / "system"

# Tests run side by side, and a forked process must have no threads to lose.
os.environ.update(ONE_THREAD)
# A shell's background job ignores Ctrl-C, and so would every process that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail any test that would be skipped")


def pytest_ignore_collect(collection_path, config):
    """With `-m portable`, import no other file or folder: it may need Linux, or a large library."""
    if config.getoption("markexpr") != "portable":
        return None
    if collection_path.is_dir():
        files = collection_path.rglob("test_*.py")
    elif collection_path.match("test_*.py"):
        files = [collection_path]
    else:
        return None
    return not any("mark.portable" in file.read_text(encoding="utf-8") for file in files) or None


def pytest_collection_modifyitems(config, items):
    """Tests for another system are left out and not skipped, since --no-skips would fail them."""
    config.hook.pytest_deselected(items=[item for item in items if _is_for_another_system(item)])
    items[:] = [item for item in items if not _is_for_another_system(item)]


def _is_for_another_system(item):
    if item.get_closest_marker("windows"):
        return sys.platform != "win32"
    is_exception = item.get_closest_marker("portable") and item.get_closest_marker("linux")
    return bool(is_exception) and sys.platform != "linux"


def pytest_runtest_setup(item):
    if sys.platform == "linux":
        return
    if needs := item.get_closest_marker("linux"):
        pytest.skip(f"needs Linux: it {needs.args[0]}")
    if item.path.is_relative_to(SYSTEM_TESTS) and not item.get_closest_marker("portable"):
        pytest.skip("needs Linux: system tests use its signals, fork, shared ports and namespaces")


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
