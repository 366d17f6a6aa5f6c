"""What is seen of a peer, over sockets on loopback."""

import re
import shutil
import socket
import threading
from pathlib import Path

import pytest
import zmq

from tests.support.nodes import wait_until
from underlay.network.processes import free_ports
from underlay.network.subscriber import Subscriber
from underlay_core.addresses import Address
from underlay_core.errors import InputError, RunError
from underlay_core.node.core import Seen
from underlay_core.node.dialler import Dialler
from underlay_core.wire.keys import make_keys
from underlay_core.wire.sockets import Sockets


@pytest.fixture
def address():
    return Address("127.0.0.1", free_ports(1))


def dial(sockets, address):
    dialler = Dialler(sockets, zmq.DEALER, address, "basestation")
    dialler.open(())
    return dialler


def comes_to_see(dialler, seen):
    return wait_until(lambda: dialler.attend() is seen, seen.name)


def test_a_peer_is_refused_until_it_listens(address):
    with Sockets("su") as sockets:
        dialler = dial(sockets, address)
        assert comes_to_see(dialler, Seen.REFUSED)
        sockets.listen(zmq.ROUTER, address, admit=["su"])
        assert comes_to_see(dialler, Seen.SILENT)


@pytest.mark.parametrize(
    ("listeners", "ours", "seen", "logged"),
    [
        ("keys", None, Seen.HANGS_UP, "only one of the two has keys"),
        (None, "keys", Seen.HANGS_UP, "only one of the two has keys"),
        ("keys", "foreign", Seen.HANGS_UP, "a wrong key for this node"),
        ("keys", "unlisted", Seen.KEY_REFUSED, "not listed"),
    ],
)
def test_both_ends_name_a_wrong_key(listeners, ours, seen, logged, address, caplog):
    for name in ("keys", "foreign", "unlisted"):
        make_keys(Path(name))
    shutil.copy("keys/basestation.key", "unlisted")
    with (
        Sockets("basestation", listeners and Path(listeners)) as station,
        Sockets("su", ours and Path(ours)) as su,
    ):
        station.listen(zmq.ROUTER, address, admit=["su"])
        assert comes_to_see(dial(su, address), seen)
        wait_until(lambda: caplog.text, "the listener's log")
    assert f"refused a connection to {address}" in caplog.text and logged in caplog.text


@pytest.mark.parametrize(
    ("file", "key"), [("su.key_secret", "secret"), ("basestation.key", "public")]
)
@pytest.mark.parametrize("start", ["~0000", "#####", "é000"])
def test_a_key_with_a_bad_character_is_refused_by_its_file(file, key, start, address):
    make_keys(Path("keys"))
    path = Path("keys", file)
    path.write_text(re.sub(f'({key}-key = ").....', rf"\g<1>{start}", path.read_text()))
    with (
        pytest.raises(InputError, match=f"{file}: the key is damaged"),
        Sockets("su", Path("keys")) as sockets,
    ):
        dial(sockets, address)


def test_a_name_is_followed_when_it_resolves_late_and_when_it_moves(address, monkeypatch):
    hosts = {}

    def look_up(name):
        if name not in hosts:
            raise socket.gaierror
        return hosts[name]

    with Sockets("su") as sockets:
        sockets.listen(zmq.ROUTER, address, admit=["su"])
        monkeypatch.setattr(socket, "gethostbyname", look_up)
        dialler = dial(sockets, Address("station.invalid", address.port))
        assert dialler.attend() is Seen.UNRESOLVED
        hosts["station.invalid"] = "127.0.0.2"
        assert comes_to_see(dialler, Seen.REFUSED)
        hosts["station.invalid"] = "127.0.0.1"
        assert comes_to_see(dialler, Seen.SILENT)


def test_a_lookup_that_hangs_holds_up_no_other_link_and_is_named(address, monkeypatch):
    is_over = threading.Event()
    with Sockets("monitor") as sockets:
        sockets.listen(zmq.ROUTER, address, admit=["su"])
        monkeypatch.setattr(socket, "gethostbyname", lambda name: is_over.wait() and None)
        subscriber = Subscriber(sockets, Address("station.invalid", 1))
        assert comes_to_see(dial(sockets, address), Seen.SILENT)
        assert subscriber._frame(0.01) is None
        with pytest.raises(RunError, match=r"station\.invalid:1 after .* name does not resolve"):
            subscriber.mind_silence(1e-9)
    is_over.set()
