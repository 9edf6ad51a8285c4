"""A deployment's consumer and worker as processes, started as declared but on loopback."""

import sys

import httpx

from tests.deploy.declared import TOKEN, compose_container
from tests.support.broker import free_port, wait_until
from tests.support.s3 import SECRET, new_bucket


class Stack:
    def __init__(self, container_named, image, broker, s3_endpoint, folder):
        self.containers = {name: container_named(name) for name in ("consumer", "worker")}
        self.topics = {name: broker.topic(name, partitions=2) for name in ("orders", "payments")}
        self.ports = {probe[0]: free_port() for c in self.containers.values() for probe in c.probes}
        self.processes = {}
        self.store = f"s3://{new_bucket(s3_endpoint)}/sketches"
        self._image, self._broker, self._folder = image, broker, folder
        self._s3_variables = {
            "AWS_ENDPOINT_URL": s3_endpoint,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": SECRET,
        }

    def __enter__(self):
        try:
            shop = compose_container("shop")
            _, *topics = shop.arguments
            sender = [sys.executable, *shop.mounts.values(), self._broker.address]
            self._start("shop", [*sender, *(self.topics[topic] for topic in topics)])
            for name, container in self.containers.items():
                arguments = [self._moved(word, container) for word in container.arguments]
                self._start(name, [*self._image.command, *arguments], self._variables(container))
            self.wait_until(self._joined, "orders to meet payments")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in self.processes.values():
            process.kill()
            process.wait()

    def port(self, name):
        return self.ports[self.containers[name].probes[0][0]]

    def get(self, name, route, token=TOKEN):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        url = f"http://127.0.0.1:{self.port(name)}{route}"
        return httpx.get(url, headers=headers, timeout=120, trust_env=False)

    def log(self, name):
        return (self._folder / f"{name}.log").read_text()

    def wait_until(self, condition, what):
        def holds():
            for name, process in self.processes.items():
                assert process.poll() is None, f"{name} stopped:\n{self.log(name)}"
            try:
                return condition()
            except httpx.TransportError:
                return False

        return wait_until(holds, what, seconds=300)

    def _joined(self):
        reply = self.get("worker", "/v1/join?left=orders&right=payments")
        return reply.is_success and reply.json()["join_size"]["value"] > 0

    def _start(self, name, command, variables=None):
        with open(self._folder / f"{name}.log", "w") as log:
            self.processes[name] = self._image.start(command, variables, stdout=log, stderr=log)

    def _moved(self, word, container):
        if word in container.mounts:
            text = container.mounts[word].read_text()
            for name, topic in self.topics.items():
                text = text.replace(f'topic = "{name}"', f'topic = "{topic}"')
            copy = self._folder / f"{container.arguments[0]}.toml"
            copy.write_text(text)
            return copy
        ports = {str(declared): str(free) for declared, free in self.ports.items()}
        return {"0.0.0.0": "127.0.0.1", **ports}.get(word, word)

    def _variables(self, container):
        """Values are swapped by what they are, so a misspelt name stays misspelt."""

        def moved(value):
            if value.startswith("kafka:"):
                return self._broker.address
            return self.store if value.startswith("s3://") else value

        declared = {name: moved(value) for name, value in container.variables.items()}
        return declared | self._s3_variables | {"STREAMSKETCH_SNAPSHOT_INTERVAL": "1s"}
