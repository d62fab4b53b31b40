"""A lock that is a file, so that it holds across machines and in an object store."""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Self

import psutil

from xdrift.errors import DriftError
from xdrift.files.locations import Location, exists, fetch, is_remote, make_folder, put, remove

LEASE_SECONDS = 120.0
"""A lock from another machine that has not been renewed for this long was left by a killed run."""


class Lock:
    """The sole right to write ``target``, held as ``file`` and renewed until it is let go."""

    def __init__(self, file: Location, target: Location) -> None:
        self.file, self.target, self.token = file, target, uuid.uuid4().hex
        owner = {"host": _machine(), "pid": os.getpid(), "born": psutil.Process().create_time()}
        self._content = json.dumps(owner | {"token": self.token}).encode()
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def __enter__(self) -> Self:
        if exists(self.file) and self._is_abandoned():
            remove(self.file)
        if exists(self.file) or not self._create():
            raise DriftError(
                f"Another run is writing {self.target}. Wait for it, or choose another name. If it "
                f"was killed on another machine, try again in {LEASE_SECONDS:.0f} seconds."
            )
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(Exception):  # It lapses anyway, and an error here would hide the first one.
            if self._is_mine():
                remove(self.file)

    def check(self) -> None:
        """Refuse to go on if the lock lapsed, as in a long pause, and another run took it."""
        if not self._is_mine():
            raise DriftError(
                f"Another run has taken over {self.target}, so this one did not write it. Choose "
                "another name."
            )

    def _create(self) -> bool:
        try:
            make_folder(self.file.parent)
            if is_remote(self.file):
                self._create_object()
            else:
                self._create_file()
        except FileExistsError:
            return False
        return self._is_mine()

    def _create_file(self) -> None:
        file = self.file.open("xb")
        try:
            with file:
                file.write(self._content)
        except OSError:
            self.file.unlink()
            raise

    def _create_object(self) -> None:
        try:
            self.file.fs.pipe_file(self.file.path, self._content, mode="create")
        except OSError:
            if not exists(self.file):  # Some servers cannot write on a condition.
                put(self.file, self._content)

    def _is_mine(self) -> bool:
        return fetch(self.file) == self._content

    def _is_abandoned(self) -> bool:
        with suppress(ValueError, KeyError, TypeError):
            owner = json.loads(fetch(self.file) or b"")
            if owner["host"] == _machine():
                return not _is_running(owner["pid"], owner["born"])
        with suppress(FileNotFoundError):
            if is_remote(self.file):
                renewed = self.file.fs.modified(self.file.path).timestamp()
            else:
                renewed = self.file.stat().st_mtime
            return time.time() - renewed > LEASE_SECONDS
        return False

    def _keep_renewing(self) -> None:
        while not self._released.wait(LEASE_SECONDS / 8):
            with suppress(Exception):  # The next try may succeed, and `check` has the last word.
                if self._is_mine():
                    put(self.file, self._content)


def _machine() -> str:
    """What tells whether a process number means the same here: containers can share a name."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"  # noqa: PTH115
    return socket.gethostname()


def _is_running(pid: int, born: float) -> bool:
    try:
        process = psutil.Process(pid)
        return abs(process.create_time() - born) < 5 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.AccessDenied)
