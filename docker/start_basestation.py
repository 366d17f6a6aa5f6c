#!/usr/bin/env python
"""Starts the base station under Compose, as the user who owns the checkout.

Compose cannot know that user's id, and a run folder of anyone else's would need sudo to delete.
So this container alone starts as root, and gives root up here, before any of Underlay runs.
"""

import os
import shlex
import sys
from pathlib import Path

PROJECT, FILES, RUNS = Path("/project"), Path("/files"), Path("/out/runs")
IMAGE_USER = 10001


def as_owner(*, keep_net_admin: bool) -> list[str]:
    """Hand runs/ to the owner, and return the command that runs another as that user."""
    checkout = PROJECT.stat()
    user, group = (checkout.st_uid, checkout.st_gid) if checkout.st_uid else (IMAGE_USER,) * 2
    if RUNS.stat().st_uid == 0:  # as Docker makes it
        os.chown(RUNS, user, group)
    command = ["setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups"]
    return command + ["--inh-caps=+net_admin", "--ambient-caps=+net_admin"] * keep_net_admin


def in_container(file: str) -> Path | None:
    """Where a file of the host's is mounted, if it is."""
    mounted = Path("/", os.environ["HOST_PWD"], os.environ["SCENARIO_DIR"])
    path = Path(os.path.normpath(mounted / file))
    folder = Path(os.path.normpath(mounted))
    return FILES / path.relative_to(folder) if path.is_relative_to(folder) else None


def find(file: str) -> str:
    path = in_container(file)
    if path is None:
        print(
            f"basestation: error: the containers see only the checkout, and {file} is outside it. "
            f"Add SCENARIO_DIR={shlex.quote(str(Path(file).parent))}, or a folder above that.",
            file=sys.stderr,
        )
        sys.exit(2)
    is_bundled_name = "/" not in file and ":" not in file and not path.exists()
    return file if is_bundled_name else str(path)


def main() -> None:
    command = as_owner(keep_net_admin="--keep-net-admin" in sys.argv) if os.getuid() == 0 else []
    command += [sys.executable, "-m", "basestation", find(os.environ["SCENARIO"])]
    if policy := os.environ.get("POLICY"):
        command += ["--policy", find(policy)]
    command += shlex.split(os.environ.get("OPTIONS", ""))
    os.chdir(RUNS.parent)
    os.execvp(command[0], command)


if __name__ == "__main__":
    main()
