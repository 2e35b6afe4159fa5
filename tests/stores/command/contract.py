from tests.rig.apps import services_in
from tests.rig.sample_program import SampleProgram
from tests.rig.store_case import StoreCase


def start(request, folder):
    (program := SampleProgram(folder)).add("sample-first")
    yield services_in(folder, accounts_url=program.url), program.add


CASES = [StoreCase("command", start, slow=True, stamps_passwords=False)]
