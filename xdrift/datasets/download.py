"""Files over HTTP, with bounded retries and resume. A file has its name only once it is whole."""

import http.client
import json
import re
import threading
import urllib.error
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

FIRST_PAUSE = 0.25
"""Seconds before the first retry. Each further one waits twice as long."""

_LONGEST_PAUSE = 30
_READ_SIZE = 1 << 16
_LARGEST_DOCUMENT = 64_000_000
_ABSENT = (403, 404, 410)  # S3 answers 403 for a missing key if the bucket may not be listed.
_CONTENT_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+)")
_NETWORK_ERRORS = (OSError, http.client.HTTPException)


class DownloadError(Exception):
    """A file could not be fetched whole."""


class AbsentError(DownloadError):
    """The server says that there is no such file."""


@dataclass(frozen=True)
class Server:
    """The files under one address."""

    url: str
    retries: int
    timeout: float
    cancelled: threading.Event = field(default_factory=threading.Event)

    def document(self, key: str) -> dict[str, Any] | None:
        """A JSON object, or None if the server has no such file."""
        for attempt in range(self.retries + 1):
            self._pause(attempt)
            try:
                with self._open(key, {}) as response:
                    content = json.loads(response.read(_LARGEST_DOCUMENT))
                if isinstance(content, dict):
                    return content
                reason = "not a JSON object"
            except AbsentError:
                return None
            except (ValueError, RecursionError):
                reason = "not valid JSON"
            except (DownloadError, *_NETWORK_ERRORS) as error:
                reason = str(error)
        raise DownloadError(f"{key}: {reason}")

    def save(self, key: str, path: Path, *, most: int, is_sound: Callable[[], bool]) -> None:
        """Fetch up to ``most`` bytes to ``path``, and keep them only if ``is_sound`` then agrees.

        An attempt that gets further than any before it does not count against the retries.
        """
        path.parent.mkdir(parents=True, exist_ok=True)
        part, version = (path.with_name(f"{path.name}.{end}") for end in ("part", "version"))
        failures = furthest = 0
        while True:
            self._pause(failures)
            try:
                self._continue(key, part, version, most)
                part.replace(path)
                version.unlink(missing_ok=True)
                if is_sound():
                    return
                path.unlink()
                raise DownloadError("the data that arrived are damaged")
            except DownloadError as error:
                size = part.stat().st_size if part.exists() else 0
                failures += size <= furthest
                furthest = max(furthest, size)
                allowed = min(self.retries, 2) if isinstance(error, AbsentError) else self.retries
                if failures > allowed:
                    raise type(error)(f"{key}: {error}") from error

    def _continue(self, key: str, part: Path, version: Path, most: int) -> None:
        """Add the rest of a file to what an earlier attempt left."""
        have = part.stat().st_size if part.exists() else 0
        headers = {"Range": f"bytes={have}-"} if have else {}
        if have and version.exists() and (known := version.read_text()):
            headers["If-Range"] = known
        try:
            response = self._open(key, headers)
        except DownloadError as error:
            if getattr(error.__cause__, "code", None) == 416:  # What is here is too long.
                part.unlink(missing_ok=True)
            raise
        with response:
            total = response.length
            if response.status == 206:
                span = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
                if not span or int(span[1]) != have:
                    part.unlink(missing_ok=True)
                    raise DownloadError("the server sent another part than was asked for")
                total = int(span[2])
            else:
                have = 0
                version.write_text(
                    response.headers["ETag"] or response.headers["Last-Modified"] or ""
                )
            with part.open("ab" if have else "wb") as file:
                while have <= most and (data := self._read(response)):
                    have += file.write(data)
        if have > most:
            part.unlink()
            raise DownloadError("the file is larger than the store declares")
        if total is not None and have != total:
            raise DownloadError(f"the connection closed after {have:,} of {total:,} bytes")

    def _open(self, key: str, headers: dict[str, str]) -> http.client.HTTPResponse:
        request = urllib.request.Request(
            f"{self.url}/{key}", None, headers | {"User-Agent": "xdrift"}
        )
        try:
            return urllib.request.urlopen(request, timeout=self.timeout)
        except urllib.error.HTTPError as error:
            error.close()
            kind = AbsentError if error.code in _ABSENT else DownloadError
            raise kind(f"HTTP {error.code}") from error
        except _NETWORK_ERRORS as error:
            raise DownloadError(str(getattr(error, "reason", error))) from error

    def _read(self, response: http.client.HTTPResponse) -> bytes:
        self._pause(0)
        try:
            return response.read1(_READ_SIZE)
        except _NETWORK_ERRORS as error:
            raise DownloadError(str(error) or "the connection broke") from error

    def _pause(self, failures: int) -> None:
        seconds = min(FIRST_PAUSE * 2 ** (failures - 1), _LONGEST_PAUSE) if failures else 0
        if self.cancelled.wait(seconds):
            raise KeyboardInterrupt
