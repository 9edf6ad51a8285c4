"""Each deployment's commands and variables, run from the image against Kafka and S3."""

import signal

import pytest

from tests.deploy.declared import CONTAINERS

COMPILING = "Compiling kernels"


@pytest.mark.parametrize("platform", CONTAINERS)
def test_the_declared_processes_serve_their_probes_and_stop_in_time(platform, new_stack):
    with new_stack(platform) as stack:
        for name, container in stack.containers.items():
            for _, route in container.probes:
                stack.wait_until(
                    lambda name=name, route=route: stack.get(name, route, token=None).is_success,
                    f"{route} of the {name}",
                )
        assert stack.get("worker", "/v1/columns", token=None).status_code == 401
        pair = "left=orders&right=payments&last=15m"
        for route in ("/", "/static/app.js", "/metrics", f"/v1/series?{pair}", f"/v1/top?{pair}"):
            assert stack.get("worker", route).is_success, route

        for name, container in stack.containers.items():
            stack.processes[name].send_signal(signal.SIGTERM)
            assert stack.processes[name].wait(container.grace_seconds) == 0, stack.log(name)
            assert COMPILING not in stack.log(name)
