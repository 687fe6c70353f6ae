"""Running the installed `deadbeat` command as a user would."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import warm

ROOT = Path(__file__).resolve().parents[2]
DEADBEAT = [sys.executable, "-P", "-m", "deadbeat"]


def environment(**more):
    """Unbuffered output would hide a missing flush."""
    ours = "DEADBEAT_", "PYTHONUNBUFFERED"
    clean = {k: v for k, v in os.environ.items() if not k.startswith(ours)}
    return clean | {k: str(v) for k, v in more.items()}


def run(*command, env=None, timeout=200, **options):
    """`subprocess.run`, with no input and the output as text."""
    command = [str(word) for word in command]
    child = warm.start(command, environment(**(env or {})), **options)
    child.stdin.close()
    with child.stdout, child.stderr, ThreadPoolExecutor(2) as readers:
        out, err = readers.submit(child.stdout.read), readers.submit(child.stderr.read)
        try:
            status = child.wait(timeout)
        finally:
            child.kill()
        return subprocess.CompletedProcess(command, status, out.result(), err.result())


def deadbeat(*arguments, status=0, **options):
    """Run one command to its end, and check its status and that it shows no traceback."""
    done = run(*DEADBEAT, *arguments, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, f"status {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def deadbeat_json(*arguments, **options):
    return json.loads(deadbeat(*arguments, "--json", **options).stdout)


def public_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data file {name} is not here")
    return path
