"""The deployment files agree with their schemas and with each other."""

import json
from importlib.metadata import version
from urllib.parse import urlsplit

import kubernetes_validate
import pytest

from tests.deploy import declared
from tests.deploy.declared import CONTAINERS, DEPLOY, kubernetes_object, read_yaml

COMPOSE = read_yaml("compose/compose.yaml")
SERVICES = COMPOSE["services"]
LISTENS_WITH = {"consumer": ("--metrics-host", "--metrics-port"), "worker": ("--host", "--port")}


def listener(container, name):
    host, port = (container.arguments[container.arguments.index(o) + 1] for o in LISTENS_WITH[name])
    return host, int(port)


def mounted(service, path):
    """The file of the checkout that a Compose service sees at `path`."""
    volumes = (volume.split(":")[:2] for volume in SERVICES[service]["volumes"])
    outside, inside = next(pair for pair in volumes if path.startswith(pair[1]))
    return DEPLOY / "compose" / (outside + path.removeprefix(inside))


@pytest.mark.parametrize("name", LISTENS_WITH)
@pytest.mark.parametrize("platform", CONTAINERS)
def test_probes_go_to_an_exposed_port_that_the_program_opens_on_every_address(platform, name):
    container = CONTAINERS[platform](name)
    host, port = listener(container, name)
    assert host == "0.0.0.0"
    assert {probed for probed, _ in container.probes} == {port}
    assert str(port) in dict(declared.dockerfile())["EXPOSE"].split()


def test_kubernetes_objects_pass_the_api_schemas():
    for document in declared.kubernetes_objects():
        kubernetes_validate.validate(document, "1.33", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(document | {"spec": {"misspelt": 1}}, "1.33", strict=True)


@pytest.mark.parametrize("name", LISTENS_WITH)
def test_kubernetes_services_reach_their_own_pods(name):
    service = kubernetes_object("Service", name)["spec"]
    deployment = kubernetes_object("Deployment", name)["spec"]
    (container,) = deployment["template"]["spec"]["containers"]
    labels = deployment["template"]["metadata"]["labels"]
    assert service["selector"] == deployment["selector"]["matchLabels"] == labels
    assert labels["app.kubernetes.io/component"] == name
    assert [p["targetPort"] for p in service["ports"]] == [p["name"] for p in container["ports"]]


@pytest.mark.parametrize("name", LISTENS_WITH)
def test_pods_run_as_the_images_user_with_limits(name):
    pod = kubernetes_object("Deployment", name)["spec"]["template"]["spec"]
    user, _ = dict(declared.dockerfile())["USER"].split(":")
    assert pod["securityContext"]["runAsUser"] == int(user) > 0
    assert pod["containers"][0]["resources"]["limits"].keys() == {"cpu", "memory"}


def test_the_image_is_tagged_with_the_packages_version():
    (image,) = read_yaml("kubernetes/kustomization.yaml")["images"]
    assert image["newTag"] == version("streamsketch")


def test_compose_refers_only_to_files_volumes_and_services_that_exist():
    for service in SERVICES.values():
        assert set(service.get("depends_on", ())) <= set(SERVICES)
        for source in (volume.partition(":")[0] for volume in service.get("volumes", ())):
            assert source in COMPOSE["volumes"] or (DEPLOY / "compose" / source).exists()
    build = SERVICES["worker"]["build"]
    assert (DEPLOY / "compose" / build["context"] / build["dockerfile"]).is_file()


def test_compose_publishes_ports_on_loopback_alone():
    published = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in published} == {"127.0.0.1"}
    _, port = listener(declared.compose_container("worker"), "worker")
    assert SERVICES["worker"]["ports"][0].endswith(f":{port}")


def test_compose_points_the_consumer_at_its_own_broker_and_bucket():
    variables = SERVICES["consumer"]["environment"]
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    assert f"STACK://{variables['STREAMSKETCH_BOOTSTRAP_SERVERS']}" in advertised
    assert f"STACK://{SERVICES['shop']['command'][0]}" in advertised
    endpoint = urlsplit(variables["AWS_ENDPOINT_URL"])
    (gateway,) = SERVICES[endpoint.hostname]["command"]
    assert f"--port :{endpoint.port} " in gateway
    assert f"/data/{urlsplit(variables['STREAMSKETCH_STORE']).hostname} " in gateway


def test_prometheus_scrapes_composes_services_with_the_workers_token():
    consumers, workers = read_yaml("prometheus/prometheus.yml")["scrape_configs"]
    ports = {name: listener(declared.compose_container(name), name)[1] for name in LISTENS_WITH}
    (lookup,) = consumers["dns_sd_configs"]
    assert (lookup["names"], lookup["port"]) == (["consumer"], ports["consumer"])
    assert workers["static_configs"] == [{"targets": [f"worker:{ports['worker']}"]}]
    (secret,) = SERVICES["prometheus"]["secrets"]
    assert workers["authorization"]["credentials_file"] == f"/run/secrets/{secret}"
    assert COMPOSE["secrets"][secret]["environment"] in SERVICES["worker"]["environment"]


def test_grafana_is_provisioned_with_the_dashboard_and_prometheus():
    (provider,) = read_yaml("grafana/provisioning/dashboards/streamsketch.yml")["providers"]
    (dashboard,) = mounted("grafana", provider["options"]["path"]).glob("*.json")
    assert json.loads(dashboard.read_text())["panels"]
    (source,) = read_yaml("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    address = urlsplit(source["url"])
    assert SERVICES[address.hostname]["ports"][0].endswith(f":{address.port}")
    scraping = read_yaml("prometheus/prometheus.yml")["global"]
    assert source["jsonData"]["timeInterval"] == scraping["scrape_interval"]
