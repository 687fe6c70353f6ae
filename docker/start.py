"""What a container of docker-compose.yml does before it becomes `deadbeat`, and the counter."""

import contextlib
import json
import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

IMAGE_GROUP = 10001
LONGEST_WAIT = 20
COUNTED = Path("/key/agents")
"""JSON: under `agents`, the arguments of each agent that the counter found, by its address. Or,
under `refusal`, why the swarm cannot start."""
USERS_FILE = Path("/docker-compose.yml")
MOUNTED_FILES = Path("/run/secrets")
PROGRAM_FOLDER = Path("/program")
LONGEST_KEY = 128


def become_owner_of(path: Path) -> None:
    """Be the host's user. Under a rootless engine that is uid 0."""
    owner = path.stat()
    os.setgroups([IMAGE_GROUP])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)


def become_owner_of_records() -> None:
    records = Path.cwd()
    if records.stat().st_uid == 0:  # the engine made the folder
        user = USERS_FILE.stat()
        with contextlib.suppress(OSError):  # Docker Desktop maps owners by itself
            os.chown(records, user.st_uid, user.st_gid)
        become_owner_of(USERS_FILE)
    else:
        become_owner_of(records)
    out = os.environ.get("DEADBEAT_OUT", "")
    if not (records / out).resolve().is_relative_to(records):
        fail(f"DEADBEAT_OUT must be a name within records/, the folder that is kept: not {out}", 2)


def share_key(path: Path) -> None:
    """Every container offers a key. A link appears whole or not at all, so exactly one wins."""
    offer = path.with_name(secrets.token_hex(8))
    offer.write_text(secrets.token_hex(32) + "\n")
    os.chown(offer, -1, IMAGE_GROUP)
    offer.chmod(0o440)
    with contextlib.suppress(FileExistsError):
        os.link(offer, path)
    offer.unlink()


def await_peer(host: str, port: int) -> None:
    """Once it listens, add it to the addresses that the agent greets. It can also do without.

    A founder waits for its peers' answers. Otherwise a small swarm could end before it is found.
    """
    deadline = time.monotonic() + LONGEST_WAIT
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection((host, port), timeout=2):
            os.environ["DEADBEAT_PEER"] = f"{os.environ.get('DEADBEAT_PEER', '')} {host}:{port}"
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


def container_order(address: str) -> tuple[int, str]:
    """Compose's names for a service's containers differ only in a number: agent-9, agent-10."""
    name, _port = socket.getnameinfo((address, 0), 0)
    return len(name), name


def instructions_for(agents: list[str]) -> dict[str, Any]:
    """What goes in COUNTED."""
    arguments_for = import_module("deadbeat.cli.compose_inputs").arguments_for
    logging.basicConfig(format="%(message)s")
    logging.getLogger("deadbeat.inputs").setLevel(logging.INFO)  # what each file held
    try:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            arguments = arguments_for(len(agents), MOUNTED_FILES, COUNTED.parent)
    except import_module("deadbeat").InputError as error:
        return {"refusal": str(error)}
    return {"agents": dict(zip(agents, arguments, strict=True))}


def count_agents() -> None:
    """Tell the agents who they all are. Then stay, as `up --exit-code-from` stops at any exit."""
    agents = addresses_of("agent")
    if not agents:
        fail("no agent is running", 3)
    instructions = instructions_for(sorted(agents, key=container_order))
    readers = agents | addresses_of("coordinator") if "refusal" in instructions else agents
    draft = COUNTED.with_suffix(".new")
    draft.write_text(json.dumps(instructions))
    draft.replace(COUNTED)
    signal.signal(signal.SIGTERM, lambda _number, _frame: sys.exit())
    try:
        while readers & (addresses_of("agent") | addresses_of("coordinator")):
            time.sleep(0.5)
    finally:
        COUNTED.unlink()


def await_count() -> dict[str, list[str]]:
    """The arguments of each agent that was counted, by its address."""
    seconds = float(os.environ["DEADBEAT_TIMEOUT"])
    deadline = time.monotonic() + seconds
    while not COUNTED.exists():
        if time.monotonic() > deadline:
            fail(f"the service `counter` has not counted the agents in {seconds:g} s: start it", 3)
        time.sleep(0.2)
    instructions = json.loads(COUNTED.read_text())
    if "refusal" in instructions:
        fail(instructions["refusal"], 2)
    return instructions["agents"]


def own_arguments(counted: dict[str, list[str]]) -> list[str]:
    """An agent that was started after the count may join the swarm, but never found another."""
    size = f"--agents={len(counted)}"
    if own := addresses_of(socket.gethostname()) & counted.keys():
        return [size, *counted[own.pop()]]
    first = next(iter(counted.values()))
    if any(argument.startswith("--position=") for argument in first):
        fail("this agent started after the count, so DEADBEAT_POSITIONS has no row for it", 3)
    return [size, "--no-create", *(each for each in first if not each.startswith("--name="))]


def enter_program_folder() -> None:
    if not PROGRAM_FOLDER.is_dir():
        fail("your own program or class needs PROGRAM_FOLDER: the folder that holds it", 2)
    if not os.access(PROGRAM_FOLDER, os.R_OK | os.X_OK):
        fail("PROGRAM_FOLDER must be readable by any user, and under SELinux by containers", 2)
    os.chdir(PROGRAM_FOLDER)
    for file in Path().rglob("*.key"):
        if file.is_file() and file.stat().st_size <= LONGEST_KEY:
            fail(f"PROGRAM_FOLDER holds the key {file}: move it or the program elsewhere", 2)


def main() -> None:
    command = sys.argv[1:]
    if command == ["count"]:
        become_owner_of(USERS_FILE)
    elif USERS_FILE.exists():  # in the coordinator's container
        become_owner_of_records()
    share_key(Path(os.environ["DEADBEAT_KEY_FILE"]))
    if command == ["count"]:
        return count_agents()
    if command[:1] == ["coordinator"]:
        await_count()  # so that a refusal ends it too
    if command[:1] == ["agent"]:
        sys.argv[2:2] = own_arguments(await_count())
        if os.environ.get("DEADBEAT_PROGRAM") or ":" in os.environ.get("DEADBEAT_STRATEGY", ""):
            enter_program_folder()
        await_peer("coordinator", int(os.environ["DEADBEAT_PORT"]))
    # Not by exec, which allows an argument only 128 KiB: a long position would not fit.
    import_module("deadbeat.cli.main").main()


if __name__ == "__main__":
    main()
