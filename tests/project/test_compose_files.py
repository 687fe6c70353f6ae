"""What can be checked of the Compose files without the hosts that they are for."""

from fnmatch import fnmatch

import yaml
from commands import ROOT


def test_every_bind_mount_has_a_label_for_selinux():
    mounts = [
        volume
        for file in ROOT.glob("docker-compose*.yml")
        for service in yaml.safe_load(file.read_text(encoding="utf-8"))["services"].values()
        for volume in service.get("volumes", ())
        if volume.startswith((".", "/", "$"))
    ]
    assert mounts and all("z" in mount.rpartition(":")[2].split(",") for mount in mounts)


def test_git_ignores_the_key_that_keygen_writes():
    patterns = (ROOT / ".gitignore").read_text(encoding="utf-8").splitlines()
    assert any(fnmatch("swarm.key", pattern) for pattern in patterns)
