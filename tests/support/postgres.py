"""A private PostgreSQL cluster on loopback, and real Debezium capturing it into Kafka."""

import glob
import hashlib
import json
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from tests.support.broker import free_port, wait_until
from tests.support.needs import program

POM = Path(__file__).with_name("debezium-pom.xml")


class Postgres:
    """Use as a context manager. The server refuses to be root, so root runs it as `nobody`."""

    def __init__(self):
        initdb = program("initdb", *sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb"))[::-1])
        self._programs = Path(initdb).resolve().parent
        self.port = free_port()

    def __enter__(self):
        self._folder = tempfile.mkdtemp(prefix="streamsketch-postgres-")
        how = {"cwd": self._folder, "stdout": subprocess.DEVNULL}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(self._folder, nobody.pw_uid, nobody.pw_gid)
            how |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        create = ["-D", "data", "-U", "owner", "-A", "trust", "-E", "UTF8", "--no-locale", "-N"]
        subprocess.run([self._programs / "initdb", *create], check=True, **how)
        settings = ["wal_level=logical", "fsync=off", "log_min_messages=panic"]
        serve = ["-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        serve += [f"--{setting}" for setting in settings]
        self._server = subprocess.Popen([self._programs / "postgres", *serve], **how)
        try:
            wait_until(lambda: self._psql("SELECT 1").returncode == 0, "PostgreSQL to start")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._server.send_signal(signal.SIGQUIT)
        self._server.wait()
        shutil.rmtree(self._folder)

    def run(self, script):
        done = self._psql(script)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def row(self, query):
        return json.loads(self.run(f"SELECT row_to_json(answer) FROM ({query}) answer"))

    def session(self):
        return Session(self._client())

    def _client(self):
        where = ["-h", "127.0.0.1", "-p", str(self.port), "-U", "owner", "-d", "postgres"]
        return [self._programs / "psql", *where, "-XqAt", "-v", "ON_ERROR_STOP=1"]

    def _psql(self, script):
        return subprocess.run(self._client(), input=script, capture_output=True, text=True)


class Session:
    """One connection, so that a transaction can stay open while others commit."""

    def __init__(self, client):
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(client, stdin=pipe, stdout=pipe, text=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()

    def run(self, script):
        print(f"{script};\n\\echo done", file=self._process.stdin, flush=True)
        assert self._process.stdout.readline() == "done\n"


class Debezium:
    """Kafka Connect with a PostgreSQL connector, writing to topics that start with `prefix`.

    It saves its offsets only when stopped in good order, so after `kill` it sends events again.
    """

    def __init__(self, folder, broker, postgres, prefix):
        self._folder, self._classpath, self._process = Path(folder), _classpath(), None
        worker = {
            "bootstrap.servers": broker.address,
            "listeners": f"http://127.0.0.1:{free_port()}",
            "key.converter": "org.apache.kafka.connect.json.JsonConverter",
            "value.converter": "org.apache.kafka.connect.json.JsonConverter",
            "offset.storage.file.filename": self._folder / "offsets",
            "offset.flush.interval.ms": 3_600_000,
            "plugin.discovery": "service_load",
        }
        connector = {
            "name": prefix,
            "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
            "plugin.name": "pgoutput",
            "database.hostname": "127.0.0.1",
            "database.port": postgres.port,
            "database.user": "owner",
            "database.password": "unused",
            "database.dbname": "postgres",
            "topic.prefix": prefix,
            "slot.name": prefix,
            "publication.name": prefix,
            "skipped.operations": "none",
            "poll.interval.ms": 50,
        }
        self._files = [self._write("worker", worker), self._write("connector", connector)]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        java = [program("java"), "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        main = ["-cp", self._classpath, "org.apache.kafka.connect.cli.ConnectStandalone"]
        with open(self._folder / "connect.log", "ab") as log:
            self._process = subprocess.Popen([*java, *main, *self._files], stdout=log, stderr=log)

    def stop(self):
        self._process.terminate()
        self._process.wait(timeout=120)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def wait_until(self, condition, what):
        def check():
            assert self._process.poll() is None, (self._folder / "connect.log").read_text()[-4000:]
            return condition()

        wait_until(check, what, seconds=300)

    def _write(self, name, settings):
        path = self._folder / f"{name}.properties"
        path.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        return path


def _classpath():
    program("java")
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamsketch"
    jars = home / f"debezium-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not jars.is_dir():
        partial = jars.with_suffix(f".{os.getpid()}")
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime"]
        fetch = [program("mvn"), "-B", "-q", "-f", POM, *goal, f"-DoutputDirectory={partial}"]
        subprocess.run(fetch, check=True)
        partial.rename(jars)
    return str(jars / "*")
