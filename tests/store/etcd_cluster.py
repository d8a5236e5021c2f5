"""A real etcd on loopback, whose members can be killed, frozen and brought back."""

import http.client
import json
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack, closing

import pytest

from tests.support import free_port, wait_for

# The timing that docs/guides/operations.md recommends.
TIMING = ("--heartbeat-interval=50", "--election-timeout=500")


class Member:
    def __init__(self, folder, client_port, peer_port, lab):
        self.folder = folder
        self.lab = lab
        self.port = client_port
        self.address = f"127.0.0.1:{client_port}"
        self.peer_url = f"http://127.0.0.1:{peer_port}"
        self.flags = []
        self.process = None

    def start(self):
        if self.lab:
            self.process = self.lab.spawn(["etcd", *self.flags], name=self.folder.name).popen
            return
        with open(f"{self.folder}.log", "ab") as log:
            self.process = subprocess.Popen(["etcd", *self.flags], stdout=log, stderr=log)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def wake(self):
        self.process.send_signal(signal.SIGCONT)


class EtcdCluster(ExitStack):
    def __init__(self, folder, size=3, flags=(), tls=None, lab=None):
        """`tls` is the client's SSL context. With a `lab`, etcd runs on that lab's loopback."""
        super().__init__()
        if not (shutil.which("etcd") and shutil.which("etcdctl")):
            pytest.skip("etcd is not installed: apt install etcd-server etcd-client")
        ports = set()
        while len(ports) < 2 * size:
            ports.add(free_port())
        self.members = [
            Member(folder / f"etcd{n}", ports.pop(), ports.pop(), lab) for n in range(size)
        ]
        self._tls = tls
        self._socket = (lab or socket).socket
        scheme = "https" if tls else "http"
        peers = ",".join(f"{member.folder.name}={member.peer_url}" for member in self.members)
        for member in self.members:
            member.flags = [
                f"--name={member.folder.name}",
                f"--data-dir={member.folder}",
                f"--listen-client-urls={scheme}://{member.address}",
                f"--advertise-client-urls={scheme}://{member.address}",
                f"--listen-peer-urls={member.peer_url}",
                f"--initial-advertise-peer-urls={member.peer_url}",
                f"--initial-cluster={peers}",
                *TIMING,
                *flags,
            ]

    def __enter__(self):
        with ExitStack() as started:
            for member in self.members:
                started.callback(shutil.rmtree, member.folder, ignore_errors=True)
                started.callback(member.kill)
            self.heal()
            self.push(started.pop_all())
        return self

    def heal(self):
        """Bring every member back, and wait until each serves."""
        for member in self.members:
            if member.process is None or member.process.poll() is not None:
                member.start()
            member.wake()
        wait_for(
            lambda: all(self._ask(member, "kv/range", key="AA==") for member in self.members),
            "etcd to serve",
            timeout=60,
        )

    def location(self, prefix="", members=None):
        return f"etcd://{','.join(m.address for m in members or self.members)}/{prefix}"

    def raft_leader(self):
        def leads(member):
            status = self._ask(member, "maintenance/status")
            return status and status.get("leader") == status["header"]["member_id"]

        return wait_for(lambda: next(filter(leads, self.members), None), "a leader of etcd")

    def etcdctl(self, *arguments):
        command = ["etcdctl", f"--endpoints={self.members[0].address}", *map(str, arguments)]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()

    def _ask(self, member, method, **request):
        with closing(http.client.HTTPConnection(member.address)) as client:
            client.sock = self._socket()
            client.sock.settimeout(0.5)
            try:
                client.sock.connect(("127.0.0.1", member.port))
                if self._tls:
                    client.sock = self._tls.wrap_socket(client.sock, server_hostname="127.0.0.1")
                client.request("POST", f"/v3/{method}", json.dumps(request))
                with client.getresponse() as response:
                    return json.load(response) if response.status == 200 else None
            except (OSError, http.client.HTTPException):
                return None
