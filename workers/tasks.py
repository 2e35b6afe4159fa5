"""Every Celery task. docs/tasks.md describes the public ones."""

from functools import partial
from typing import Any

from celery import Task
from celery.worker.request import Request

from sparekey.broker import rpc
from sparekey.broker.queues import TAKE_REQUESTS
from sparekey.flows import (
    admin_accounts,
    admin_resets,
    bounces,
    change_address,
    change_password,
    codes,
    registration,
    reset_password,
    sign_in,
    take_back,
    upkeep,
)
from sparekey.flows.bulk import job_actions
from sparekey.flows.recovery.addresses import remove_recovery_address
from sparekey.flows.recovery.admin import set_recovery_address
from sparekey.flows.recovery.codes import make_recovery_code, redeem_recovery_code
from workers import public
from workers.app import app

# Any Celery client may send these, with the keyword arguments of the class.
PUBLIC: dict[str, type[public.Arguments]] = {
    "sparekey.request_reset": public.RequestReset,
    "sparekey.request_activation": public.RequestActivation,
    "sparekey.admin_reset": public.AdminReset,
}

# The shim waits for these. Each is the task `sparekey.<name>`, on the queue that its decorator names.
FLOWS: list[rpc.Flow] = [
    sign_in.sign_in,
    sign_in.sign_in_by_link,
    sign_in.note_key_sign_in,
    sign_in.sign_out,
    reset_password.confirm_reset,
    reset_password.confirm_activation,
    change_password.change_password,
    change_password.set_first_password,
    change_password.check_strength,
    change_address.request_address_change,
    change_address.confirm_address_change,
    change_address.request_recovery_address,
    change_address.enrol_recovery_address,
    change_address.confirm_recovery_address,
    take_back.revert_address_change,
    remove_recovery_address,
    make_recovery_code,
    redeem_recovery_code,
    set_recovery_address,
    codes.redeem_code,
    registration.register,
    admin_resets.set_password,
    admin_resets.mail_link,
    admin_resets.make_link,
    admin_resets.dismiss_request,
    admin_resets.hand_off,
    admin_accounts.add_account,
    admin_accounts.add_first_admin,
    admin_accounts.set_active,
    admin_accounts.set_admin,
    admin_accounts.set_address,
    admin_accounts.delete_account,
    job_actions.start_job,
    job_actions.steer_job,
    bounces.record_bounce,
    upkeep.ping,
]


class _NoAck(Request):
    """A Celery task request that is never acknowledged, for the queues that only the shim sends to."""

    def acknowledge(self) -> None:
        """Does nothing, which saves a round trip: these queues keep no message to redeliver."""


_internal = partial(app.task, shared=False, Request=_NoAck)


@_internal(name=TAKE_REQUESTS)
def take_requests() -> None:
    """Wakes the consumer of the request stream. The shim sends this task after adding requests."""
    app.runtime.requests.wake()


@_internal(name="sparekey.answer_call")  # A shim of version 0.1 sends every call under this name.
def answer_call(reference: str, shim: str) -> None:
    """Answers one call. `shim` is the pub/sub channel of the shim that waits for it."""
    app.runtime.rpc.answer(FLOWS, reference, shim)


def _accept(task: "Task[..., None]", /, *positional: object, **keywords: Any) -> None:
    public.accept(app.runtime, PUBLIC[task.name], str(task.request.id), positional, keywords)


for flow in FLOWS:
    _internal(name=rpc.signature(flow).task)(answer_call.run)
for name in PUBLIC:
    app.task(name=name, shared=False, bind=True, acks_late=True)(_accept)
