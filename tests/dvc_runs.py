"""Run DVC and git in the working directory, as a user with an active environment would."""

import os
import re
import subprocess
import sys
import sysconfig

_IDENTITY = {
    f"GIT_{role}_{key}": value
    for role in ("AUTHOR", "COMMITTER")
    for key, value in (("NAME", "test"), ("EMAIL", "test@localhost"))
}


def call(*command, check=True, **variables):
    path = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    environment = os.environ | _IDENTITY | {"PATH": path} | variables
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert (done.returncode == 0) == check, done.stdout + done.stderr
    return done.stdout + done.stderr


def dvc(*arguments, **options):
    return call(sys.executable, "-m", "dvc", *arguments, **options)


def ran(*arguments, **options):
    return set(re.findall(r"Running stage '(.+)'", dvc(*arguments, **options)))


def commit_all():
    call("git", "add", "--all")
    call("git", "commit", "--quiet", "--message", "Run")
