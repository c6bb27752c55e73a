"""What others put around Simtell, on free loopback ports: nginx, PgBouncer, and Redis behind TLS."""

import os
import shutil
import socket
import subprocess

from benchmarks.stack import Daemon, free_port
from tests.conftest import require


def program(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    require(found, name)
    return found


class Certificate:
    """Signed by itself, for the name localhost and no address."""

    def __init__(self, folder):
        self.file, self.key = folder / "localhost.crt", folder / "localhost.key"
        subprocess.run(
            [
                *(program("openssl"), "req", "-x509", "-nodes", "-days", "2", "-subj", "/CN=localhost"),
                *("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"),
                *("-addext", "subjectAltName=DNS:localhost", "-out", self.file, "-keyout", self.key),
            ],
            check=True,
            capture_output=True,
        )


class Neighbour(Daemon):
    """As a context manager it runs."""

    def is_up(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Nginx(Neighbour):
    """`locations` is its configuration within one server, which speaks TLS if it has a `certificate`."""

    def __init__(self, folder, locations, certificate=None):
        self.port = free_port()
        self.url = f"https://localhost:{self.port}" if certificate else f"http://127.0.0.1:{self.port}"
        tls = (
            f"ssl; ssl_certificate {certificate.file}; ssl_certificate_key {certificate.key}"
            if certificate
            else ""
        )
        scratch = "".join(
            f"{kind}_temp_path .;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        configuration = folder / f"nginx-{self.port}.conf"
        configuration.write_text(
            "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}"
            f"http {{ access_log off; {scratch} server {{ listen 127.0.0.1:{self.port} {tls}; {locations} }} }}"
        )
        command = [program("nginx"), "-p", str(folder), "-c", str(configuration)]
        super().__init__(command, configuration.with_suffix(".log"))


class PgBouncer(Neighbour):
    """Pools by transaction, and gives each one the session that has rested longest."""

    def __init__(self, folder, postgres):
        self.port, self._behind = free_port(), postgres.port
        (folder / "users.txt").write_text('"simtell" ""\n')
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = trust\nauth_file = users.txt\npool_mode = transaction\n"
            "default_pool_size = 4\nserver_round_robin = 1\n"
        )
        # It refuses to run as root.
        user = ["--user", "nobody"] if os.geteuid() == 0 else []
        folder.chmod(0o755)
        super().__init__([program("pgbouncer"), *user, "pgbouncer.ini"], folder / "pgbouncer.log", cwd=folder)

    def in_front_of(self, url):
        return url.replace(f":{self._behind}/", f":{self.port}/")


class TlsRedis(Neighbour):
    PASSWORD = "p@ss/w%rd"

    def __init__(self, folder, certificate):
        self.port = free_port()
        self.url = f"rediss://:p%40ss%2Fw%25rd@localhost:{self.port}/2"
        command = [
            *(program("redis-server"), "--bind", "127.0.0.1", "--port", "0", "--tls-port", str(self.port)),
            *("--tls-cert-file", str(certificate.file), "--tls-key-file", str(certificate.key)),
            *("--tls-auth-clients", "no", "--requirepass", self.PASSWORD, "--save", ""),
        ]
        super().__init__(command, folder / "tls-redis.log", cwd=folder)
