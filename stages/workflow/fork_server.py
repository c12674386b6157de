"""Load the libraries once for a whole `dvc repro`, and not once for every stage.

DVC starts a new process for each stage, and its imports take longer than most stages' work. So the
first stage of a run leaves a server behind, which imports everything and ends when DVC does. Each
later stage hands it its arguments, folder, variables and terminal, and is run in a fork of it.
No stage runs in the server itself, so none can leave anything behind for the next.

Only Linux can fork these libraries safely. Elsewhere each stage runs in the process that DVC
started, as it also does if FIRESITE_FORK_SERVER is 0.
"""

import gc
import io
import json
import os
import select
import signal
import socket
import struct
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from stages.workflow.dvc_run import DvcRun

_STREAMS = [0, 1, 2]
_ACCEPTED = b"A"
_KILLED = "Error: The stage was killed. If memory ran out, raise demand.cell_size_m and try again."

Command = Callable[[list[str]], int]
Preload = Callable[[], Iterator[None]]


def run_through_server(arguments: list[str], command: Command, preload: Preload) -> int | None:
    """Have this run's server run a command, or else start a server for the later stages.

    Args:
        arguments: The words that follow `firesite`.
        command: Runs such words, and returns the exit code.
        preload: Imports what the stages need, step by step.

    Returns:
        The exit code, or None if the caller has to run the command itself.
    """
    is_wanted = sys.platform == "linux" and os.environ.get("FIRESITE_FORK_SERVER") != "0"
    if not is_wanted or (run := DvcRun.find()) is None:
        return None
    address = f"\0firesite-{run.name}"  # the leading zero makes it a name that needs no file
    with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
        if connection.connect_ex(address):
            _start_server(address, run.pid, command, preload)
        elif _is_same_user(connection):
            socket.send_fds(connection, [b"S"], _STREAMS)
            request = json.dumps([arguments, str(Path.cwd()), dict(os.environ)])
            connection.sendall(f"{request}\n".encode())
            if connection.recv(1) == _ACCEPTED:
                return _exit_code(connection)
    return None


def _is_same_user(connection: socket.socket) -> bool:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return bool(struct.unpack("3i", credentials)[1] == os.geteuid())


def _exit_code(connection: socket.socket) -> int:
    """Wait for the stage to end. An interrupt is passed on, as the end of what this side sends."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: connection.shutdown(socket.SHUT_WR))
    with suppress(OSError):
        if answer := connection.recv(1):
            return answer[0]
    print(_KILLED, file=sys.stderr)
    return 1


def _start_server(address: str, dvc_pid: int, command: Command, preload: Preload) -> None:
    """Fork the server. Until it has loaded it holds the address, and stages run by themselves."""
    with socket.socket(socket.AF_UNIX) as listener, io.FileIO(os.pidfd_open(dvc_pid)) as dvc_ended:
        listener.bind(address)
        if os.fork():
            return
        try:
            nowhere = os.open(os.devnull, os.O_RDWR)
            for stream in _STREAMS:  # or whoever reads DVC's output would wait for the server too
                os.dup2(nowhere, stream)
            if any(select.select([dvc_ended], [], [], 0)[0] for _ in preload()):
                return
            listener.listen()
            gc.freeze()  # so that no fork copies these objects in order to collect them
            signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system then clears ended forks away
            watched = [listener.fileno(), dvc_ended.fileno()]
            while dvc_ended.fileno() not in select.select(watched, [], [])[0]:
                with listener.accept()[0] as connection:
                    if _is_same_user(connection) and not os.fork():
                        listener.close()
                        _run_stage(connection, command)
        finally:
            os._exit(0)


def _run_stage(connection: socket.socket, command: Command) -> NoReturn:
    """Take the place of the process at the other end, run its command, and send the exit code."""
    import fcntl  # which Windows lacks

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for stream, given in zip(_STREAMS, socket.recv_fds(connection, 1, 3)[1], strict=True):
        os.dup2(given, stream)
        os.close(given)
    arguments, folder, variables = json.loads(connection.makefile("rb").readline())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    # SIGIO comes when the other end is interrupted or killed. Ctrl-C arrives by that way alone, so
    # that a second signal does not cut short the clearing up.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGIO, _interrupt_once)
    fcntl.fcntl(connection, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(connection, fcntl.F_SETFL, os.O_ASYNC)
    connection.sendall(_ACCEPTED)
    code = 1
    try:
        code = command(arguments)
    except Exception:  # a fault of firesite's own, which is shown as Python would show it
        traceback.print_exc()
    sys.stdout.flush()
    sys.stderr.flush()
    connection.sendall(bytes([code]))
    os._exit(0)


def _interrupt_once(*_: object) -> None:
    signal.signal(signal.SIGIO, signal.SIG_IGN)
    raise KeyboardInterrupt
