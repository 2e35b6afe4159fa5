"""An admin's reset that came as a Celery task. Nobody waits for its outcome, so that is logged."""

from sparekey.broker.requests import AdminReset
from sparekey.core import logs
from sparekey.core.account import Account
from sparekey.core.values import Origin, tag_of
from sparekey.flows.admin_resets import mail_link_to, signs_in_by_sso
from sparekey.flows.bulk import drafts, job_actions
from sparekey.flows.outcomes import Conflict, Done, NoSuchAccount
from sparekey.services import Services


def admin_reset(services: Services, request: AdminReset) -> None:
    """Mails the account a link, or forces a reset. It is safe to run twice: a task id acts once."""
    origin, account = Origin(request.task_id, "celery"), services.accounts.by_name(request.username)
    outcome = (_force if request.force else _mail)(services, origin, account) if account else NoSuchAccount()
    services.metrics.add("jobs", "admin_reset", tag_of(outcome))
    if isinstance(outcome, Conflict | NoSuchAccount):
        reason = outcome.message if isinstance(outcome, Conflict) else "There is no such account."
        logs.warning("an admin's reset was refused", request_id=request.task_id, reason=reason)


def _mail(services: Services, origin: Origin, account: Account) -> object:
    with services.db.write():
        services.db.lock([account.id])
        done = services.history.events(
            {"username": account.username, "request_id": origin.request_id}, limit=1
        )
        return Done() if done else mail_link_to(services, origin, account)


def _force(services: Services, origin: Origin, account: Account) -> object:
    """Starts a forced job for this one account, so that an admin can watch and steer it like any other."""
    if account.sso_only:
        return signs_in_by_sso(services)
    draft = drafts.draft_account(services, origin, drafts.Options(force=True), account)
    outcome = job_actions.start_job(services, origin, draft.id, f"task {origin.request_id} {account.id}")
    if outcome != job_actions.Steered(draft.id):
        services.bulk_jobs.delete(draft.id)
    return outcome
