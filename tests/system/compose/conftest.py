"""A copy of the checkout, and Compose projects that run in it on whatever engine is found."""

import json
import os
import secrets
import shlex
import shutil
import subprocess

import pytest
from browsing import browser, page  # noqa: F401 (fixtures)
from commands import ROOT
from swarms import Process

LONGEST = 600
OTHER_USER = 4321


def works(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


def docker(*arguments):
    return subprocess.check_output(["docker", *map(str, arguments)], text=True)


class Project:
    def __init__(self, compose, folder, image):
        self.name, self.folder, self.image = f"deadbeat{secrets.token_hex(4)}", folder, image
        self._compose, self._processes = compose, []
        self.docker = docker

    def start(self, *arguments, **variables):
        fixed = {"COMPOSE_PROJECT_NAME": self.name, "COMPOSE_HTTP_TIMEOUT": LONGEST}
        env = {"DEADBEAT_IMAGE": self.image, "AGENTS": ""} | fixed | variables
        self._processes.append(Process([*self._compose, *arguments], env=env, cwd=self.folder))
        return self._processes[-1]

    def run(self, *arguments, status=0, **variables):
        process = self.start(*arguments, **variables)
        assert process.finish(LONGEST) == status, process
        return "\n".join(process.out + process.err)

    def containers(self, service):
        labels = f"project={self.name}", f"service={service}"
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return json.loads(docker("inspect", *docker("ps", "-aq", *filters).split()))

    def statuses(self, service):
        states = [container["State"] for container in self.containers(service)]
        assert not any(state["Running"] for state in states)
        return sorted(state["ExitCode"] for state in states)

    @property
    def records(self):
        return list(self.folder.glob("records/*.db"))

    def close(self):
        for process in self._processes:
            process.kill()
        self.run("down", "--volumes", "--timeout", 1)


@pytest.fixture(scope="session")
def compose():
    """Set COMPOSE to choose between versions."""
    if not works("docker", "info"):
        pytest.skip("no Docker engine answers")
    chosen = os.environ.get("COMPOSE")
    for command in [chosen] if chosen else ["docker-compose", "docker compose"]:
        if works(*shlex.split(command), "version"):
            return shlex.split(command)
    pytest.skip("Docker Compose is not installed")


@pytest.fixture(scope="session")
def image(compose):
    """A name that no image has yet, so that the first `up` must build it."""
    name = f"deadbeat:test-{secrets.token_hex(4)}"
    yield name
    subprocess.run(["docker", "image", "rm", name], capture_output=True)


@pytest.fixture
def new_project(compose, image, tmp_path):
    projects = []

    def make():
        folder = tmp_path / f"clone{len(projects)}"
        left_out = shutil.ignore_patterns(".git", ".venv*", "__pycache__", "build", "records")
        shutil.copytree(ROOT, folder, ignore=left_out)
        if os.geteuid() == 0:
            os.chown(folder / "docker-compose.yml", OTHER_USER, OTHER_USER)
        projects.append(Project(compose, folder, image))
        return projects[-1]

    yield make
    for project in projects:
        project.close()


@pytest.fixture
def project(new_project):
    return new_project()
