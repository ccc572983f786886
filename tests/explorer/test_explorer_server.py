"""Whom the server answers, and what it takes from them."""

import json

import pytest
from live_sessions import explored, seesaw

LEVELS = {"aspiration": [0.1, 0.9], "reservation": [0.6, 0.3], "gesture": 1}


@pytest.fixture(scope="module")
def client():
    with explored(seesaw()) as running:
        running.until("finished")
        yield running


def refusal(client, path, body=None, headers=None):
    before = client.state()
    status, text = client.request(path, body, headers)
    assert client.state() == before
    assert client.token not in text
    return status, text


def test_it_listens_on_loopback_only(client):
    psutil = pytest.importorskip("psutil")
    sockets = psutil.Process().net_connections()
    listening = [
        s.laddr.ip for s in sockets if s.status == "LISTEN" and s.laddr.port == client.port
    ]
    assert listening == ["127.0.0.1"]


def test_each_start_has_its_own_token(client):
    with explored(seesaw()) as other:
        assert len(other.token) >= 32
        assert other.request(f"/?token={other.token}")[0] == 200
        assert other.request(f"/?token={client.token}")[0] == 403


@pytest.mark.parametrize("token", ["", "wrong", "é"])
def test_every_route_needs_the_token(client, token):
    headers = {"Authorization": f"Bearer {token}"}
    for path in ("/", "/?token=%C3%A9", "/state", f"/state?token={client.token}"):
        assert refusal(client, path, None, headers)[0] == 403
    for path in ("/levels", "/step", "/pins", "/search"):
        assert refusal(client, path, json.dumps(LEVELS), headers)[0] == 403


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Host", "example.test:{port}"),
        ("Host", "localhost.example.test:{port}"),
        ("Host", "127.0.0.1"),
        ("Origin", "http://example.test"),
        ("Origin", "http://127.0.0.1:1"),
        ("Origin", "null"),
    ],
)
def test_another_host_or_origin_is_refused_despite_the_token(client, header, value):
    headers = {header: value.format(port=client.port)}
    assert refusal(client, f"/?token={client.token}", None, headers)[0] == 403
    assert refusal(client, "/levels", json.dumps(LEVELS), headers)[0] == 403


def test_localhost_is_its_own_name(client):
    host = f"localhost:{client.port}"
    assert client.request("/state", None, {"Host": host, "Origin": f"http://{host}"})[0] == 200


def test_a_large_body_is_refused_before_it_is_read(client):
    status, text = refusal(client, "/pins", "", {"Content-Length": str(2**20 + 1)})
    assert (status, "1,048,576 bytes" in text) == (413, True)


@pytest.mark.parametrize("path", ["/explorer.js", "/assets/explorer.js", "/../pyproject.toml"])
def test_no_file_is_served(client, path):
    assert refusal(client, path)[0] == 404


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("/levels", "{", "Expecting"),
        ("/levels", b"\xff", "decode"),
        ("/levels", "[" * 100_000, "recursion|overflow"),
        ("/levels", [], "JSON object"),
        ("/levels", LEVELS | {"checkpoint": "other.npz"}, "JSON object"),
        ("/levels", LEVELS | {"aspiration": [0.1]}, "length 1"),
        ("/levels", LEVELS | {"aspiration": [0.7, 0.9]}, "below its reservation"),
        ("/levels", LEVELS | {"aspiration": [float("nan"), 0.9]}, "finite"),
        ("/levels", LEVELS | {"aspiration": [10**400, 0.9]}, "large|finite"),
        ("/levels", LEVELS | {"aspiration": ["0.1", 0.9]}, "finite"),
        ("/levels", LEVELS | {"aspiration": [[0.1, 0.9]] * 2}, "finite"),
        ("/step", {"number": 7}, "no step 7"),
        ("/pins", {"pins": [[1]]}, "6 plain values"),
        ("/pins", {"pins": [[float("inf")] * 6]}, "range"),
        ("/search", {"order": "exit"}, "pause, resume or skip"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_body_is_refused_with_its_cause(client, path, body, cause):
    status, text = refusal(
        client, path, body if isinstance(body, str | bytes) else json.dumps(body)
    )
    assert status == 400
    assert any(words in text for words in cause.split("|"))
