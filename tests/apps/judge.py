"""Runs an app's script on a SQLite file, and calls its functions: one JSON line in, and one out."""

import asyncio
import importlib
import inspect
import json
import sys

answers, sys.stdout = sys.stdout, sys.stderr
app, loop = importlib.import_module(sys.argv[1]), asyncio.new_event_loop()
for line in sys.stdin:
    name, *arguments = json.loads(line)
    if inspect.isawaitable(answer := getattr(app, name)(*arguments)):
        answer = loop.run_until_complete(answer)
    print(json.dumps(answer), file=answers, flush=True)
