"""The explorer's own server, started on loopback for a test, and a client for it."""

import json
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
import torch

import torch_eral as te
from torch_eral.cli.explore import solve_command
from torch_eral.cli.messages import describe_error

PATIENCE = 120  # seconds; only a failing test waits so long
SMALL = {"pop_size": 12, "generations": 20, "backend": "torch"}


def seesaw(fn=None, **options):
    """Every design is on the front, on which cost and gain are both x."""
    names = {"objective_names": ["cost", "gain"], "name": "seesaw"} | options
    fn = fn or (lambda x: torch.cat([x, x], 1))
    return te.Problem(fn, [0], [1], n_obj=2, maximize=[False, True], **names)


def one_by_one(fn):
    return te.Problem.from_numpy(fn, [0], [1], n_obj=2, maximize=[False, True], vectorized=False)


class Client:
    def __init__(self, address):
        self.address, parts = address, urlsplit(address)
        self.port, self.token = parts.port, parts.query.removeprefix("token=")

    def request(self, path, body=None, headers=None):
        """The status and the text of the response."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        headers = {"Authorization": f"Bearer {self.token}"} | (headers or {})
        try:
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def post(self, path, **body):
        status, text = self.request(f"/{path}", json.dumps(body))
        assert status == 200, text

    def state(self):
        return json.loads(self.request("/state")[1])

    def until(self, phase=None, **progress):
        """The whole state, once the search is in that phase or has made that progress."""
        wanted = progress | ({"phase": phase} if phase else {})
        deadline = time.monotonic() + PATIENCE
        while not wanted.items() <= (state := self.state())["activity"].items():
            assert time.monotonic() < deadline, state["activity"]
            self.request(f"/state?after={state['version']}")
        return state

    def steer(self, aspiration, reservation, gesture=0):
        self.post("levels", aspiration=aspiration, reservation=reservation, gesture=gesture)


@contextmanager
def explored(problem, aspiration=None, reservation=None, checkpoint=None, **options):
    pytest.importorskip("bokeh")
    from torch_eral.explorer.app import exploring

    with exploring(
        problem,
        aspiration,
        reservation,
        SMALL | options,
        title=problem.name or "",
        command=partial(solve_command, ["seesaw"]),
        explain=describe_error,
        checkpoint=checkpoint,
    ) as (address, search):
        client, thread = Client(address), threading.Thread(target=search.run, daemon=True)
        client.search = search
        thread.start()
        try:
            yield client
        finally:
            search.session.close()
            thread.join(PATIENCE)


def costs(state):
    return [design[3] for design in state["findings"]["answer"]["designs"]]
