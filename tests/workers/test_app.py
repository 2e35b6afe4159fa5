"""Celery's own commands and Flower, with the service's settings."""

import json
import subprocess
from contextlib import suppress
from importlib import import_module
from inspect import getmembers, isfunction
from pkgutil import walk_packages

import httpx
import pytest

from sparekey import flows
from sparekey.broker import rpc
from tests.rig.celery_client import CELERY, broker, celery, send
from tests.rig.inbox import free_port
from tests.rig.servers import Redis
from tests.rig.service import PASSWORD, client
from tests.rig.waiting import wait_until
from workers import tasks


@pytest.fixture
def spawn():
    started = []

    def start(service, *command):
        with (service.folder / "output.log").open("ab") as log:
            started.append(
                subprocess.Popen(command, cwd=service.folder, env=service.env, stdout=log, stderr=log)
            )
        return started[-1]

    yield start
    for process in started:
        process.terminate()
    for process in started:
        process.wait(60)


@pytest.mark.slow
def test_celery_sees_the_worker_and_its_tasks_whatever_the_apps_variables_say(service):
    apps_own = {"CELERY_BROKER_URL": "memory://", "CELERY_CONFIG_MODULE": "no_such_module"}

    assert "pong" in celery(service, "inspect", "ping", **apps_own)
    assert "1 node online" in celery(service, "status")
    [registered] = json.loads(celery(service, "inspect", "registered", "--json")).values()

    assert {*tasks.PUBLIC, "sparekey.sign_in", "sparekey.confirm_reset"} <= set(registered)


def test_every_flow_that_the_shim_may_call_is_listed_as_a_task():
    modules = [import_module(found.name) for found in walk_packages(flows.__path__, "sparekey.flows.")]
    functions = [function for module in modules for _, function in getmembers(module, isfunction)]
    marked = {function for function in functions if hasattr(function, "queue")}

    assert marked == set(tasks.FLOWS)
    assert {rpc.signature(flow).task for flow in marked} <= tasks.app.tasks.keys()


def test_celery_worker_is_a_whole_worker_and_flower_shows_its_tasks(install, own_inbox, redis_server, spawn):
    service = install(broker_url=redis_server.url, secret_key="sample-secret-key-0123456789")
    config = service.folder / "sparekey.yaml"
    config.write_text(f"sparekey:\n  smtp_url: {own_inbox.url}\n  base_url: {service.url}\n")
    service.set(config=config)
    service.env["FLOWER_UNAUTHENTICATED_API"] = "true"
    worker = spawn(service, CELERY, "-A", "workers", "worker")
    wait_until(lambda: "no admin yet" in service.output, 60)
    spawn(service, service.command, "api", "--port", str(service.port))
    spawn(
        service, CELERY, "-A", "workers", "flower", "--address=127.0.0.1", f"--port={(port := free_port())}"
    )
    service.wait_until_ready()
    ada = service.account()

    def shown():
        service.sign_in(ada.username)
        send(service, "request_reset", email=ada.email)
        with suppress(httpx.TransportError), client(f"http://127.0.0.1:{port}") as flower:
            done = {task["name"]: task for task in flower.get("/api/tasks?state=SUCCESS").json().values()}
            return {"sparekey.sign_in", "sparekey.request_reset"} <= done.keys() and done

    done = wait_until(shown, 60, "Flower to show the tasks")

    assert done["sparekey.sign_in"]["result"] == done["sparekey.request_reset"]["result"] == "None"
    assert not [text for text in (PASSWORD, ada.username) if text in str(done["sparekey.sign_in"])]
    assert service.choose_password(own_inbox.wait_for(ada.email).link).status_code == 200
    worker.terminate()
    assert worker.wait(60) == 0
    with broker(service) as redis:
        assert not redis.keys("celery-task-meta-*")


def test_celery_worker_refuses_a_wrong_setting_by_its_name(install):
    service = install(smtp_connections=0)

    done = subprocess.run(
        [CELERY, "-A", "workers", "worker"], env=service.env, text=True, capture_output=True
    )

    assert done.returncode == 1
    assert done.stderr.startswith("sparekey: SPAREKEY_SMTP_CONNECTIONS is wrong")


APPS_CELERY = """
from celery import Celery, shared_task

app = Celery("sample_app"{broker})

@app.task
def bound(name): ...

@shared_task
def shared(name): ...
"""
HOOKS = """
{at_the_top}

def hook(event):
    import celery, sample_app
    sample_app.bound.delay(event.username)
    sample_app.shared.delay(event.username)
    celery.current_app.send_task("sample_app.by_name", [event.username])
"""


@pytest.mark.parametrize("how", ["named in code", "named in a variable, and imported late"])
def test_a_hook_sends_the_apps_task_to_the_apps_broker(install, own_inbox, tmp_path, how):
    with Redis(tmp_path) as apps:
        service, in_code = (
            install(smtp_url=own_inbox.url, on_after_reset_requested="hooks:hook"),
            "code" in how,
        )
        (service.folder / "sample_app.py").write_text(
            APPS_CELERY.format(broker=f", broker={apps.url!r}" * in_code)
        )
        (service.folder / "hooks.py").write_text(HOOKS.format(at_the_top="import sample_app" * in_code))
        if not in_code:
            service.env["CELERY_BROKER_URL"] = apps.url
        service.start()

        with apps.client() as redis:
            for count in (3, 6):
                service.request_reset(service.account().email)
                wait_until(lambda count=count: redis.llen("celery") == count, what="the app's tasks")
            names = {json.loads(task)["headers"]["task"] for task in redis.lrange("celery", 0, -1)}

    assert names == {"sample_app.bound", "sample_app.shared", "sample_app.by_name"}
    assert "sample_app" not in celery(service, "inspect", "registered")
