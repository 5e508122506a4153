"""A client of the idframe service, in Python's standard library alone."""

import json
import os
import threading
import time
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import ProxyHandler, Request, build_opener

TRIES = 5


class IdframeError(Exception):
    """The service has refused a request, or could not be reached."""


class Sequence:
    """Leases frames of IDs, and hands them out from memory. Threads may share it."""

    def __init__(self, url: str, name: str, token: str, frame_size: int = 1000) -> None:
        self._url = f"{url}/v1/sequences/{quote(name, safe='')}"
        self._headers = {"Authorization": f"Bearer {token}"}
        self._frame_size = frame_size
        self._opener = build_opener(ProxyHandler({}))
        self._drop_frame()
        if hasattr(os, "register_at_fork"):
            # A forked worker would hand out the same frame as its parent.
            os.register_at_fork(after_in_child=self._drop_frame)

    def create(self, start: int = 1) -> None:
        """Needs the admin token. Safe to repeat."""
        self._call("PUT", "", {"start": str(start)})

    def next(self) -> int:
        with self._lock:
            if self._next > self._last:
                frame = self._call("POST", f"/frames?size={self._frame_size}")
                # IDs come as strings, and a frame can be shorter than asked.
                self._next, self._last = int(frame["first"]), int(frame["last"])
            self._next += 1
            return self._next - 1

    def _drop_frame(self) -> None:
        self._lock = threading.Lock()
        self._next, self._last = 1, 0

    def _call(self, method: str, path: str, body: object = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        request = Request(self._url + path, data, self._headers, method=method)
        # A retry is safe: a frame whose answer was lost is a gap, and never a duplicate.
        for attempt in range(TRIES):
            time.sleep(0.2 * (2**attempt - 1))
            try:
                with self._opener.open(request, timeout=15) as response:
                    return json.load(response)
            except HTTPError as error:
                failure = f"{error.code}: {error.read().decode()}"
                if error.code < 500:
                    break
            except OSError as error:
                failure = str(error)
        raise IdframeError(failure)
