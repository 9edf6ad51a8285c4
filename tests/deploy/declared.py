"""What the files in deploy/ declare, read into one shape."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import yaml

from tests.support.needs import ROOT

DEPLOY = ROOT / "deploy"
TOKEN = "a-token-for-the-deployment-tests"


@dataclass(frozen=True)
class Container:
    arguments: list[str]
    variables: dict[str, str]
    mounts: dict[str, Path]  # by the path inside the container
    probes: list[tuple[int, str]]  # port and route
    grace_seconds: int


def read_yaml(relative):
    return yaml.safe_load((DEPLOY / relative).read_text())


def dockerfile():
    """Each instruction as (word, the rest)."""
    text = (DEPLOY / "container/Dockerfile").read_text().replace("\\\n", " ")
    return [tuple(line.split(None, 1)) for line in text.splitlines() if re.match("[A-Z]", line)]


def image_variables():
    settings = (shlex.split(rest) for word, rest in dockerfile() if word == "ENV")
    return dict(setting.split("=", 1) for line in settings for setting in line)


def compose_container(name):
    service = read_yaml("compose/compose.yaml")["services"][name]
    mounts = (volume.split(":") for volume in service["volumes"])
    probe = service.get("healthcheck", {"test": [""]})["test"][-1]
    return Container(
        arguments=service["command"],
        variables={
            variable: re.sub(r"\$\{STREAMSKETCH_TOKEN:\?.*\}", TOKEN, value)
            for variable, value in service.get("environment", {}).items()
        },
        mounts={inside: DEPLOY / "compose" / outside for outside, inside, _ in mounts},
        probes=[(int(port), route) for port, route in re.findall(r":(\d+)(/\w+)", probe)],
        grace_seconds=int(service.get("stop_grace_period", "10s").removesuffix("s")),
    )


def kubernetes_objects():
    files = read_yaml("kubernetes/kustomization.yaml")["resources"]
    texts = ((DEPLOY / "kubernetes" / name).read_text() for name in files)
    return [document for text in texts for document in yaml.safe_load_all(text)]


def kubernetes_object(kind, name):
    wanted = (kind, f"streamsketch-{name}")
    return next(o for o in kubernetes_objects() if (o["kind"], o["metadata"]["name"]) == wanted)


def kubernetes_container(name):
    pod = kubernetes_object("Deployment", name)["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    maps = {m["name"]: m for m in read_yaml("kubernetes/kustomization.yaml")["configMapGenerator"]}
    volumes = {volume["name"]: maps[volume["configMap"]["name"]] for volume in pod["volumes"]}
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    probes = (container[f"{kind}Probe"]["httpGet"] for kind in ("startup", "liveness", "readiness"))
    sources = (
        source["configMapRef"] for source in container["envFrom"] if "configMapRef" in source
    )
    literals = (literal for source in sources for literal in maps[source["name"]]["literals"])
    return Container(
        arguments=container["args"],
        variables=dict(literal.split("=", 1) for literal in literals)
        | {secret["name"]: TOKEN for secret in container.get("env", [])},
        mounts={
            f"{mount['mountPath']}/{file}": DEPLOY / "kubernetes" / file
            for mount in container["volumeMounts"]
            for file in volumes[mount["name"]]["files"]
        },
        probes=[(ports[probe["port"]], probe["path"]) for probe in probes],
        grace_seconds=pod["terminationGracePeriodSeconds"],
    )


CONTAINERS = {"compose": compose_container, "kubernetes": kubernetes_container}
