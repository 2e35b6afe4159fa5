"""The directories that pass the contract suite."""

from functools import partial

from sparekey.stores.abilities import CanLockOut
from tests.rig.apps import services_in
from tests.rig.ds389 import Ds389
from tests.rig.samba import Samba
from tests.rig.slapd import Slapd, access
from tests.rig.store_case import ABILITIES, StoreCase


def start(make, request, folder):
    with make() as directory:

        def add(name, email):
            taken = directory.run("ldapsearch", "-sbase", "-b", directory.dn(name), "dn", check=False)
            return taken.returncode != 0 and directory.person(name, "Sample-First-Secret-1", mail=email)

        yield services_in(folder, **directory.settings()), add


TRAITS = {"slow": True, "finds_any_case": True, "allows_twins": False, "ascii_addresses": True}
CASES = [
    StoreCase(
        "ldap-slapd", partial(start, lambda: Slapd(access("write"))), ABILITIES - {CanLockOut}, **TRAITS
    ),
    StoreCase("ldap-slapd-hidden", partial(start, Slapd), stamps_passwords=False, **TRAITS),
    StoreCase("ldap-samba", partial(start, Samba), **TRAITS),
    StoreCase("ldap-389", partial(start, Ds389), stamps_passwords=False, ascii_names=True, **TRAITS),
]
