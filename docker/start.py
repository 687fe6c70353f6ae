"""What a container of docker-compose.yml does before it becomes `deadbeat`, and the counter."""

import contextlib
import os
import secrets
import signal
import socket
import sys
import time
from pathlib import Path
from typing import NoReturn

IMAGE_GROUP = 10001
LONGEST_WAIT = 20
COUNTED = Path("/key/agents")
"""The address of each agent that the counter found."""
PROGRAM_FOLDER = Path("/program")
LONGEST_KEY = 128


def become_owner_of(path: Path) -> None:
    """Be the host's user, so that the record is theirs. Under a rootless engine that is uid 0."""
    owner = Path.cwd().stat()
    if owner.st_uid == 0:  # the engine made the folder for records
        owner = path.stat()
        with contextlib.suppress(OSError):  # Docker Desktop maps owners by itself
            os.chown(".", owner.st_uid, owner.st_gid)
    os.setgroups([IMAGE_GROUP])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)


def share_key(path: Path) -> None:
    """Every container offers a key. A link appears whole or not at all, so exactly one wins."""
    offer = path.with_name(secrets.token_hex(8))
    offer.write_text(secrets.token_hex(32) + "\n")
    os.chown(offer, -1, IMAGE_GROUP)
    offer.chmod(0o440)
    with contextlib.suppress(FileExistsError):
        os.link(offer, path)
    offer.unlink()


def wait_for(host: str, port: int) -> None:
    """A small swarm could be over before the coordinator listens. It can also do without one."""
    deadline = time.monotonic() + LONGEST_WAIT
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection((host, port), timeout=2):
            return
        time.sleep(0.5)


def fail(text: str, status: int) -> NoReturn:
    print(f"error: {text}", file=sys.stderr)
    sys.exit(status)


def addresses_of(host: str) -> set[str]:
    """For a service, the engine's DNS lists every container of it that is running."""
    try:
        return {str(found[4][0]) for found in socket.getaddrinfo(host, None, socket.AF_INET)}
    except socket.gaierror:
        return set()


def count_agents() -> None:
    """Tell the agents who they all are. Then stay, as `up --exit-code-from` stops at any exit."""
    agents = addresses_of("agent")
    if not agents:
        fail("no agent is running", 3)
    draft = COUNTED.with_suffix(".new")
    draft.write_text("\n".join(agents))
    draft.replace(COUNTED)
    signal.signal(signal.SIGTERM, lambda _number, _frame: sys.exit())
    try:
        while agents & addresses_of("agent"):
            time.sleep(0.5)
    finally:
        COUNTED.unlink()


def await_count(seconds: float) -> None:
    """An agent that was started after the count may join the swarm, but never found another."""
    deadline = time.monotonic() + seconds
    while not COUNTED.exists():
        if time.monotonic() > deadline:
            fail(f"the service `counter` has not counted the agents in {seconds:g} s: start it", 3)
        time.sleep(0.2)
    agents = COUNTED.read_text().split()
    os.environ["DEADBEAT_AGENTS"] = str(len(agents))
    if addresses_of(socket.gethostname()).isdisjoint(agents):
        os.environ["DEADBEAT_CREATE"] = "false"


def enter_program_folder() -> None:
    if not PROGRAM_FOLDER.is_dir():
        fail("DEADBEAT_PROGRAM needs PROGRAM_FOLDER: the folder that holds the program", 2)
    if not os.access(PROGRAM_FOLDER, os.R_OK | os.X_OK):
        fail("PROGRAM_FOLDER must be readable by any user, and under SELinux by containers", 2)
    os.chdir(PROGRAM_FOLDER)
    for file in Path().rglob("*.key"):
        if file.is_file() and file.stat().st_size <= LONGEST_KEY:
            fail(f"PROGRAM_FOLDER holds the key {file}: move it or the program elsewhere", 2)


def main() -> None:
    command = sys.argv[1:]
    if command == ["count"]:
        return count_agents()
    if owned := os.environ.get("RUN_AS_OWNER_OF"):
        become_owner_of(Path(owned))
    share_key(Path(os.environ["DEADBEAT_KEY_FILE"]))
    if command[:1] == ["agent"]:
        await_count(float(os.environ["DEADBEAT_TIMEOUT"]))
        if os.environ.get("DEADBEAT_PROGRAM"):
            enter_program_folder()
        wait_for("coordinator", int(os.environ["DEADBEAT_PORT"]))
    os.execvp("deadbeat", ["deadbeat", *command])


if __name__ == "__main__":
    main()
