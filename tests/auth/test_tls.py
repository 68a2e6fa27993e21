"""Whom the gateway trusts behind."""

import codecs
import select
import socket
import socketserver
import threading
from contextlib import suppress

import pytest

from adapters.closure.authorities import read_authorities
from tests.auth.peers import Certificate, Vault
from tests.harness import ANY_TOOL
from tests.servers.authority import Authority


class Proxy(socketserver.ThreadingTCPServer):
    """Every tunnel leads to one port of this machine, whatever name was asked for."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self.tunnels = port, []
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def finish_request(self, near, _):
        self.tunnels.append(near.recv(4096).split()[1].decode())
        with socket.create_connection(("127.0.0.1", self.port)) as far, suppress(OSError):
            near.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            while data := (end := select.select([near, far], [], [])[0][0]).recv(1 << 16):
                (far if end is near else near).sendall(data)

    def close(self):
        self.shutdown()
        self.server_close()


def test_a_self_signed_server_needs_its_pin_which_approve_shows(space, running):
    own, other = Certificate(space.root, "own"), Certificate(space.root, "other")
    vault = running(Vault(certificate=own))
    space.policy(ANY_TOOL)
    for tls, cause in (({}, "not trusted: self"), ({"pin": other.pin}, "none of those")):
        space.server("vault", url=vault.url, tls=tls)
        said = space.approve(status=2).stderr
        assert "failed the TLS check" in said and cause in said and own.pin in said
    assert vault.requests == []

    space.server("vault", tls={"pin": [other.pin, own.pin.replace("/", "//", 1)]})
    space.approve()
    other.load(vault.tls)
    assert space.serve().call("vault__deposit", {"note": "next key"}).text == "kept"

    Certificate(space.root, "own").load(vault.tls)
    client, sent = space.serve(), len(vault.fences)
    refused = client.call("vault__deposit", {"note": "third key"})
    assert not refused.admitted and "failed the TLS check" in refused.text
    assert "sha256/" not in refused.text and "vault__deposit" in client.tools()
    assert len(vault.fences) == sent


def test_a_private_authority_vouches_for_its_own_names_only(space, running):
    root, stranger = Certificate(space.root, "root"), Certificate(space.root, "stranger")
    own = Certificate(space.root, "own", root)
    authority = running(Authority(Certificate(space.root, "issuer", root).load()))
    vault = running(Vault(authority, own))
    oauth = {"client_id": "robot", "client_secret": "hush-robot-4711", "issuer": authority.url}
    space.server("vault", url=vault.url, oauth=oauth)
    space.policy(ANY_TOOL)
    for tls in ({"ca": "../stranger.crt", "pin": own.pin}, {"ca": "../root.crt", "pin": root.pin}):
        space.server("vault", tls=tls)
        assert own.pin in space.approve(status=2).stderr
    Certificate(space.root, "misnamed", root, "other.example").load(vault.tls)
    space.server("vault", tls={"ca": "../root.crt"})
    assert "mismatch" in space.approve(status=2).stderr
    assert vault.requests == authority.requests == []

    own.load(vault.tls)
    space.server("vault", tls={})
    space.approve(env={"SSL_CERT_FILE": str(root.file)})
    assert "SSL_CERT_FILE" in space.approve(env={"SSL_CERT_FILE": "absent"}, status=2).stderr
    space.server("vault", tls={"ca": "../root.crt", "pin": own.pin})
    authority.expire_tokens()
    client = space.start()
    assert client.call("vault__whoami").text == "robot"
    root.file.write_bytes(root.pem + stranger.pem)
    assert client.call("vault__whoami").verdict == ("REAUTHORIZE", "closure_changed")
    assert len(vault.fences) == 1


def test_a_pin_holds_through_a_proxy(space, running):
    own, other = Certificate(space.root, "own"), Certificate(space.root, "other")
    vault = running(Vault(certificate=own))
    proxy = running(Proxy(vault.port))
    through = f"http://127.0.0.1:{proxy.server_address[1]}"
    env = {"https_proxy": through, "no_proxy": "", "NO_PROXY": ""}
    space.server("vault", url="https://vault.test/mcp", tls={"pin": other.pin})
    space.policy(ANY_TOOL)
    assert own.pin in space.approve(env=env, status=2).stderr
    assert set(proxy.tunnels) == {"vault.test:443"} and vault.requests == []
    space.server("vault", tls={"pin": own.pin})
    space.approve(env=env)
    assert vault.requests
    odd = space.approve(env=env | {"https_proxy": "odd://a:hush@127.0.0.1"}, status=2).stderr
    assert "proxy settings" in odd and "hush" not in odd


def test_a_ca_file_reads_the_same_however_it_was_saved(tmp_path):
    first, second = Certificate(tmp_path, "first"), Certificate(tmp_path, "second")
    clean, key = first.pem.decode(), first.key_file.read_bytes()
    for saved in (
        first.der,
        codecs.BOM_UTF8 + first.pem,
        clean.replace("\n", "\r\n").encode("utf-16"),
        "# Zürich\n".encode("cp1252") + first.pem,
        "# Főtanúsítvány\n".encode() + first.pem.rstrip(),
        clean.replace("\n", "\n    ").encode(),
        key + first.pem,
    ):
        assert read_authorities(saved) == clean
    assert read_authorities(first.pem.rstrip() + second.pem) == clean + second.pem.decode()
    for saved, cause in (
        (b"", "no certificate"),
        (b"<html>", "no certificate"),
        (key, "private key"),
        (first.pem + second.pem[:200], "damaged"),
        (first.pem[:100] + first.pem[104:], "damaged"),
    ):
        with pytest.raises(ValueError, match=cause):
            read_authorities(saved)
