"""The panel's routes, in the order in which they are tried."""

from api_shim.panel import access, account, drafts, jobs, overview, records, users

# `drafts` comes before `jobs`, which would take "new" for a job's id.
ROUTERS = [module.router for module in (overview, users, account, drafts, jobs, records, access)]
