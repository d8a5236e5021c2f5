"""The ports that the controller listens on for switches, in a namespace where they are free."""

import struct
import sys
from contextlib import closing

import pytest

from qos_app.lab.sandbox import Sandbox

HELLO = struct.pack("!BBHI", 4, 0, 8, 1)


@pytest.fixture
def machine():
    with closing(Sandbox()) as sandbox:
        yield sandbox


def start(machine, *flags):
    command = [sys.executable, "-m", "qos_app.cli", "controller", *flags]
    controller = machine.spawn([*command, "--state", machine.folder / "state.sqlite"])
    controller.wait_listening(8080)
    controller.wait_listening(6653)
    return controller


def listeners(machine):
    rows = machine.run("ss --listening --tcp --numeric --no-header").stdout.splitlines()
    return {row.split()[3] for row in rows} - {"127.0.0.1:8080"}


def greets(machine, port):
    with machine.socket() as switch:
        switch.settimeout(20)
        switch.connect(("127.0.0.1", port))
        switch.sendall(HELLO)
        return switch.recv(2) == HELLO[:2]


def test_with_no_port_given_the_old_one_is_served_too(machine):
    start(machine).wait_listening(6633)
    assert listeners(machine) == {"127.0.0.1:6653", "127.0.0.1:6633"}
    assert greets(machine, 6633)


def test_a_port_that_is_given_is_the_only_one(machine):
    start(machine, "--openflow-port", "6653")
    assert listeners(machine) == {"127.0.0.1:6653"}


def test_another_program_on_the_old_port_is_only_worth_a_warning(machine):
    with machine.socket() as other:
        other.bind(("127.0.0.1", 6633))
        other.listen()
        controller = start(machine)
        assert greets(machine, 6653)
    assert "127.0.0.1:6633: Address already in use; switches must use port 6653" in controller.log
    assert "Traceback" not in controller.log
