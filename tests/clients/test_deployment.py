"""The files in docker/, checked with all that runs without a container engine.

Their commands and settings are run here as plain processes, with every address moved to loopback.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
import yaml
from kubernetes_validate import validate

from stratapam_client import Client, Publisher
from tests.support.probe import RATE, ROOT, assert_located, wave
from tests.support.service import Running, free_port, running, serving, until

DOCKER = ROOT / "docker"
MANIFEST = list(yaml.safe_load_all((DOCKER / "kubernetes.yaml").read_text()))
COMPOSE = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
STEPS = re.findall(
    r"^([A-Z]+) +(.+)", (DOCKER / "Dockerfile").read_text().replace("\\\n", ""), re.M
)
TOKEN = "0123456789abcdef"


def of_kind(kind):
    return {item["metadata"]["name"]: item for item in MANIFEST if item["kind"] == kind}


def steps(instruction):
    return [rest for name, rest in STEPS if name == instruction]


def image_environment(folder, port=0, installed=Path(sys.prefix)):
    """Return the image's ENV, with /data as `folder`."""
    (text,) = steps("ENV")
    text = text.replace("=/data", f"={folder}").replace("/opt/stratapam", str(installed))
    settings = dict(pair.split("=") for pair in text.split())
    settings["PATH"] = settings["PATH"].replace("$PATH", os.environ["PATH"])
    if installed == Path(sys.prefix):
        del settings["NUMBA_CACHE_DIR"]  # the kernels that other tests compiled will do
    return settings | {"STRATAPAM_HTTP__HOST": "127.0.0.1", "STRATAPAM_HTTP__PORT": str(port)}


def is_healthy(environment):
    (check,) = steps("HEALTHCHECK")
    probe = json.loads(check.split("CMD", 1)[1])
    return subprocess.run(probe, env=os.environ | environment, capture_output=True).returncode == 0


@pytest.mark.parametrize("item", MANIFEST, ids=lambda item: item["kind"])
def test_the_manifest_fits_the_kubernetes_schema(item):
    assert validate(item, "1.33", strict=True)


def test_each_stream_is_mapped_by_the_one_pod_that_its_path_leads_to():
    config = tomllib.loads(of_kind("ConfigMap")["stratapam"]["data"]["stratapam.toml"])
    (rule,) = of_kind("Ingress")["stratapam"]["spec"]["rules"]
    expected = []
    for name, group in of_kind("StatefulSet").items():
        pod = group["spec"]["template"]
        assert of_kind("Service")[name]["spec"]["selector"] == pod["metadata"]["labels"]
        (container,) = pod["spec"]["containers"]
        assert set(container["resources"]["limits"]) == {"cpu", "memory"}
        prefix = {item["name"]: item["value"] for item in container["env"]}[
            "STRATAPAM_HTTP__PREFIX"
        ]
        expected += [(prefix, name), *((f"/v1/streams/{s}", name) for s in container["args"][3::2])]
    routes = [(path["path"], path["backend"]["service"]["name"]) for path in rule["http"]["paths"]]
    assert routes == expected
    assert [p.split("/")[3] for p, _ in routes if p.startswith("/v1/")] == list(config["streams"])
    assert rule["host"] in config["http"]["allowed_hosts"]


@pytest.mark.slow
def test_two_processes_split_four_streams_from_one_config(tmp_path):
    path = tmp_path / "stratapam.toml"
    path.write_text(of_kind("ConfigMap")["stratapam"]["data"]["stratapam.toml"])
    mapped = []
    with ExitStack() as stack:
        senders = {
            name: stack.enter_context(Publisher("tcp://127.0.0.1:*", name, rate=RATE))
            for name in tomllib.loads(path.read_text())["streams"]
        }
        shared = {"STRATAPAM_HTTP__READ_TOKEN": TOKEN} | {
            f"STRATAPAM_STREAMS__{name.upper().replace('-', '_')}__CONNECT": sender.address
            for name, sender in senders.items()
        }
        pods = []
        for name, group in of_kind("StatefulSet").items():
            (container,) = group["spec"]["template"]["spec"]["containers"]
            (tmp_path / name).mkdir()
            own = {item["name"]: item["value"] for item in container["env"]}
            env = image_environment(tmp_path / name) | shared | own
            pod = stack.enter_context(serving(path, *container["args"][2:], env=env, token=TOKEN))
            assert pod.url.endswith(own["STRATAPAM_HTTP__PREFIX"])
            pods.append((pod, container, pod.url.removesuffix(own["STRATAPAM_HTTP__PREFIX"])))
        for pod, container, root in pods:
            with Client(root, token=TOKEN) as client:
                names = list(client.streams())
            for name in names:
                assert senders[name].wait_for_subscriber(30)
                assert_located(pod.locate(senders[name], wave(), name))
            mapped.append(names)
            for kind in ("startupProbe", "livenessProbe", "readinessProbe"):
                url = root + container[kind]["httpGet"]["path"]
                assert pod.http.get(url, headers={"Authorization": ""}).status_code == 200
            assert all(json.loads(line) for line in pod.log().splitlines())
    assert mapped == [["north-1", "north-2"], ["south-1", "south-2"]]


def test_compose_accepts_its_file():
    for tool in (["docker", "compose"], ["docker-compose"]):
        if (
            shutil.which(tool[0])
            and not subprocess.run([*tool, "version"], capture_output=True).returncode
        ):
            check = [*tool, "-f", DOCKER / "compose.yaml", "config", "--quiet"]
            assert subprocess.run(check).returncode == 0
            return
    pytest.skip("needs docker compose (Debian: docker-compose)")


def test_compose_waives_tokens_only_on_loopback():
    ports = [port for service in COMPOSE.values() for port in service.get("ports", ())]
    assert ports == ["127.0.0.1:8000:8000"]


def test_the_health_check_tells_a_ready_service_from_none(tmp_path):
    environment = image_environment(tmp_path, port := free_port())
    assert not is_healthy(environment)
    with running({"http": {"port": port, "prefix": "/lab", "read_token": TOKEN}}):
        assert is_healthy(environment)


@contextmanager
def process(arguments, environment, folder):
    options = {"env": os.environ | environment, "cwd": folder, "stdout": subprocess.PIPE}
    with subprocess.Popen(arguments, text=True, **options) as child:
        try:
            yield child
        finally:
            child.terminate()
    assert child.returncode == 0


def build_image(folder):
    """Follow the first stage's COPY and RUN in an empty folder, and return the installation."""
    source, installed = folder / "src", folder / "opt"
    source.mkdir()
    admitted = (DOCKER / "Dockerfile.dockerignore").read_text().split()
    for step in steps("COPY")[:-1]:
        *names, target = step.split()
        for name in names:
            assert f"!{name}" in admitted
            copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
            copy(ROOT / name, source / target)
    script = steps("RUN")[0].replace("/opt/stratapam", str(installed))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", script], cwd=source, env=os.environ | {"PATH": path}, check=True)
    shutil.rmtree(source)
    return installed


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_the_images_steps_and_composes_commands_map_the_simulated_array(tmp_path):
    installed, data = build_image(tmp_path), tmp_path / "data"
    data.mkdir()
    port, address = free_port(), f"tcp://127.0.0.1:{free_port()}"
    environment = image_environment(data, port, installed) | COMPOSE["service"]["environment"]

    def local(words):
        moved = (re.sub(r"tcp://\S+:5555", address, word) for word in words)
        return [word.replace("/tmp/demo", str(tmp_path / "demo")) for word in moved]

    array = local(json.loads(steps("ENTRYPOINT")[0]) + COMPOSE["array"]["command"])
    serve = local(COMPOSE["service"]["entrypoint"] + COMPOSE["service"]["command"])
    with process(array, environment, data), process(serve, environment, data) as child:
        service = Running(child.stdout.readline().strip())
        assert is_healthy(environment)
        assert until(lambda: service.newest("ultrasound")["sources"], timeout=120)
        assert service.http.get("/").status_code == 200
    assert (data / "history.sqlite").stat().st_size > 0
    assert any((data / "kernels").iterdir())
    assert steps("USER") == ["10001:10001"]
