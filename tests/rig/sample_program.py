"""A program for the command store, with a folder that holds its accounts and says how it misbehaves."""

import json
import sys

from tests.rig.service import PASSWORD

_SOURCE = """
import json, os, sys
verb, folder = sys.argv[1], os.path.dirname(__file__)
asked = None if verb == "list" else json.load(sys.stdin)
with open(f"{folder}/runs.jsonl", "a") as log:
    run = {"arguments": sys.argv[1:], "environment": dict(os.environ), "asked": asked}
    log.write(json.dumps(run) + "\\n")
if os.path.exists(f"{folder}/{verb}.py"):
    exec(open(f"{folder}/{verb}.py").read())
people = json.load(open(f"{folder}/people.json"))
if verb == "list":
    for person in people:
        print(json.dumps({field: fact for field, fact in person.items() if field != "password"}))
    sys.exit(0)
person = next((each for each in people if each["id"] == asked["id"]), {})
if verb == "check":
    sys.exit(person.get("password") != asked["password"])
person["password"] = asked["password"]
with open(draft := f"{folder}/people.{os.getpid()}", "w") as file:
    json.dump(people, file)
os.replace(draft, f"{folder}/people.json")
"""


class SampleProgram:
    def __init__(self, folder):
        self.folder = folder / "sample app"
        self.folder.mkdir()
        self.path, self._people = self.folder / "accounts", self.folder / "people.json"
        self.path.write_text(f"#!{sys.executable} -S\n{_SOURCE}")
        self.path.chmod(0o755)
        self._people.write_text("[]")
        self.url = f"command://{self.path}"

    def add(self, name, email=..., **fields):
        email = f"{name}@example.com" if email is ... else email
        people = json.loads(self._people.read_text())
        new = {"id": len(people) + 1, "username": name, "email": email, "password": PASSWORD, **fields}
        (draft := self.folder / "people.new").write_text(json.dumps([*people, new]))
        draft.replace(self._people)

    def password(self, name):
        return next(
            each["password"] for each in json.loads(self._people.read_text()) if each["username"] == name
        )

    def first(self, verb, code):
        """Has the program run this Python before its work for the verb. It may use `asked` and `sys`."""
        (draft := self.folder / "code.new").write_text(code)
        draft.replace(self.folder / f"{verb}.py")

    def runs(self, verb=None):
        log = self.folder / "runs.jsonl"
        every = map(json.loads, log.read_text().split("\n")[:-1] if log.exists() else [])
        return [run for run in every if verb in (None, run["arguments"][0])]
