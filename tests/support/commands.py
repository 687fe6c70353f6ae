"""Running the installed `deadbeat` command as a user would."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DEADBEAT = [sys.executable, "-P", "-m", "deadbeat"]


def environment(**more):
    clean = {k: v for k, v in os.environ.items() if not k.startswith("DEADBEAT_")}
    return clean | {k: str(v) for k, v in more.items()}


def deadbeat(*arguments, status=0, env=None, cwd=None, timeout=200):
    """Run one command to its end, and check its status and that it shows no traceback."""
    done = subprocess.run(
        [*DEADBEAT, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=environment(**(env or {})),
        cwd=cwd,
        timeout=timeout,
    )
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
