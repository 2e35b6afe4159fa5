"""The panel's routes, in the order in which they are tried."""

from api_shim.panel import access, account, drafts, jobs, overview, people, records, recovery, users

# `drafts` comes before `jobs`, which would take "new" for a job's id. So does `recovery` before `account`.
ROUTERS = [
    module.router for module in (overview, users, recovery, account, drafts, jobs, people, records, access)
]
