"""A full-width export of each source, written from its description.

In each, ada is active and bob is blocked, where the source can say so. Hashes are of NEW_PASSWORD.
"""

import base64
import csv
import hashlib
import io
import json
from typing import NamedTuple

import argon2
import bcrypt
from passlib import hash as passlib

from tests.rig.service import NEW_PASSWORD

BCRYPT = bcrypt.hashpw(NEW_PASSWORD.encode(), bcrypt.gensalt(4)).decode()
ADA, BOB, TIME = "ada@example.com", "bob@example.com", "2026-01-02 03:04:05+00"


class Export(NamedTuple):
    kind: str
    text: str
    names: tuple[str, str] = (ADA, BOB)
    has_hashes: bool = False
    blocks_bob: bool = True
    ada_is_admin: bool = False
    is_csv: bool = False


def b64(data):
    return base64.b64encode(data).decode()


def table(kind, header, ada, bob, *others, start="", **facts):
    writer = csv.DictWriter(text := io.StringIO(), header.split(","), "", lineterminator="\n")
    writer.writeheader()
    writer.writerows([ada, ada | bob, *others])
    return Export(kind, start + text.getvalue(), is_csv=not start, **facts)


def keycloak_user(name, enabled, secret, facts, roles):
    credential = {
        "id": "1",
        "type": "password",
        "secretData": json.dumps(secret),
        "credentialData": json.dumps(facts),
    }
    return {
        "id": name,
        "createdTimestamp": 1,
        "username": name,
        "enabled": enabled,
        "totp": False,
        "emailVerified": True,
        "firstName": "A",
        "email": f"{name}@example.com",
        "attributes": {"locale": ["de"], "admin": ["true"]},
        "credentials": [{"type": "otp"}, credential],
        "requiredActions": [],
        "realmRoles": roles,
        "notBefore": 0,
        "groups": ["/admin"],
    }


SALT = b"0123456789abcdef"
KEYCLOAK = {
    "id": "1", "realm": "sample", "enabled": True, "roles": {"realm": []}, "defaultRoles": ["user"], "requiredActions": [{"alias": "OTP", "name": "OTP"}], "clients": [{"clientId": "app", "name": "App"}],
    "users": [
        keycloak_user("ada", True, {"value": b64(argon2.low_level.hash_secret_raw(NEW_PASSWORD.encode(), SALT, 5, 7168, 1, 32, argon2.Type.ID)), "salt": b64(SALT)}, {"hashIterations": 5, "algorithm": "argon2", "additionalParameters": {"hashLength": ["32"], "memory": ["7168"], "type": ["id"], "version": ["1.3"], "parallelism": ["1"]}}, ["default-roles", "admin"]),
        keycloak_user("bob", False, {"value": b64(hashlib.pbkdf2_hmac("sha256", NEW_PASSWORD.encode(), SALT, 27500, 64)), "salt": b64(SALT)}, {"hashIterations": 27500, "algorithm": "pbkdf2-sha256"}, ["not admin"]),
        {"id": "3", "username": "service-account-app", "enabled": True, "serviceAccountClientId": "app", "credentials": []},
    ],
}  # fmt: skip
NAMES = ("ada", "bob")

EXPORTS = {
    "auth0 csv": Export("auth0", f"""user_id,email,email_verified,name,nickname,blocked,created_at\n"'auth0|1","'{ADA}",true,"'Ada","'a",,2026-01-02T03:04:05Z\n"'auth0|2","'{BOB}",false,"'Bob","'b",true,2026-01-02T03:04:05Z\n""", is_csv=True),
    "auth0 hashes": Export("auth0", "".join(json.dumps({"_id": {"$oid": "1"}, "email": each, "email_verified": True, "passwordHash": BCRYPT, "password_set_date": {"$date": TIME}, "tenant": "t", "connection": "db"}) + "\n" for each in (ADA, BOB)), has_hashes=True, blocks_bob=False),
    "auth0 import": Export("auth0", json.dumps([{"email": ADA, "email_verified": True, "custom_password_hash": {"algorithm": "sha256", "hash": {"value": hashlib.sha256(NEW_PASSWORD.encode()).hexdigest(), "encoding": "hex"}}}, {"email": BOB, "blocked": True, "password_hash": BCRYPT}]), has_hashes=True),
    "firebase json": Export("firebase", json.dumps({"users": [{"localId": "0", "phoneNumber": "+15550100", "providerUserInfo": []}, {"localId": "1", "email": ADA, "emailVerified": True, "passwordHash": b64(bytes(64)), "salt": b64(SALT), "displayName": "Ada", "createdAt": "1", "customAttributes": "{}", "providerUserInfo": [{"email": "x@example.com"}]}, {"localId": "2", "email": BOB, "disabled": True}]}, indent=2)),
    "firebase csv": Export("firebase", "".join(f"u,{each},true,{b64(bytes(64))},{b64(SALT)},Name,,1,other@example.com{',' * 15}1700000000000,1700000000000,,{blocked},,\n" for each, blocked in ((ADA, ""), (BOB, "true")))),
    "keycloak": Export("keycloak", json.dumps(KEYCLOAK, indent=1), NAMES, has_hashes=True, ada_is_admin=True),
    "supabase": table("supabase", "instance_id,id,aud,role,email,encrypted_password,email_confirmed_at,invited_at,confirmation_token,confirmation_sent_at,recovery_token,recovery_sent_at,email_change_token_new,email_change,email_change_sent_at,last_sign_in_at,raw_app_meta_data,raw_user_meta_data,is_super_admin,created_at,updated_at,phone,phone_confirmed_at,phone_change,phone_change_token,phone_change_sent_at,confirmed_at,email_change_token_current,email_change_confirm_status,banned_until,reauthentication_token,reauthentication_sent_at,is_sso_user,deleted_at,is_anonymous", {"role": "authenticated", "email": ADA, "encrypted_password": BCRYPT, "email_confirmed_at": TIME, "email_change": "new@example.com", "raw_app_meta_data": '{"a": "b", "c": 1}', "is_super_admin": "NULL", "banned_until": TIME, "is_sso_user": "f"}, {"email": BOB, "banned_until": "2126-01-01 00:00:00+00"}, {"id": "3", "is_anonymous": "t"}, has_hashes=True),
    "okta report": table("okta", "User,Login,Status,Activation date,Authentication Source,Last Login,Last Password Change", {"User": "Ada L", "Login": ADA, "Status": "Password Expired"}, {"Login": BOB, "Status": "Deprovisioned"}),
    "okta api": Export("okta", json.dumps([{"id": "1", "status": status, "activated": "2026-01-02T03:04:05.000Z", "type": {"id": "1"}, "profile": {"login": name, "email": f"{name}@example.com", "secondEmail": None}, "credentials": {"password": {}, "provider": {"type": "OKTA"}}} for name, status in (("ada", "LOCKED_OUT"), ("bob", "SUSPENDED"))]), NAMES),
    "okta template": table("okta", "login,firstName,lastName,email,secondEmail,city,state,preferredLanguage,locale", {"login": "ada", "email": ADA, "state": "CA", "preferredLanguage": "de", "locale": "de_DE"}, {"login": "bob", "email": BOB}, names=NAMES, blocks_bob=False),
    "clerk": table("clerk", "id,first_name,last_name,username,primary_email_address,primary_phone_number,verified_email_addresses,unverified_email_addresses,verified_phone_numbers,unverified_phone_numbers,totp_secret,password_digest,password_hasher", {"primary_email_address": ADA, "verified_email_addresses": f"{ADA}|x@example.com", "password_digest": BCRYPT, "password_hasher": "bcrypt"}, {"username": "bob", "primary_email_address": BOB}, names=(ADA, "bob"), has_hashes=True, blocks_bob=False),
    "entra": table("entra", "userPrincipalName,displayName,surname,mail,givenName,id,userType,jobTitle,department,accountEnabled,usageLocation,state,country,alternateEmailAddress", {"userPrincipalName": ADA, "displayName": "L, Ada", "accountEnabled": "True", "alternateEmailAddress": "x@example.com"}, {"userPrincipalName": "b@tenant.example", "mail": BOB, "accountEnabled": "False"}, names=(ADA, "b@tenant.example")),
    "microsoft 365": table("microsoft-365", "Block credential,City,Department,Display name,First name,Last name,Licenses,Object Id,Password never expires,Preferred language,Proxy addresses,Soft deletion time stamp,State or province,User principal name,When created", {"Block credential": "False", "Password never expires": "True", "User principal name": ADA}, {"Block credential": "True", "User principal name": BOB}),
    "google": table("google-workspace", "First Name [Required],Last Name [Required],Email Address [Required],Password [Required],Password Hash Function [UPLOAD ONLY],Org Unit Path [Required],New Primary Email [UPLOAD ONLY],Status [READ ONLY],Last Sign In [READ ONLY],Recovery Email,Home Secondary Email,Work Secondary Email,Work Address,Manager Email", {"Email Address [Required]": ADA, "Password [Required]": "****", "Status [READ ONLY]": "Active", "Recovery Email": "x@example.com", "Work Address": "1 Sample St\nSampleton"}, {"Email Address [Required]": BOB, "Status [READ ONLY]": "Suspended"}),
    "wordpress table": table("wordpress", "ID,user_login,user_pass,user_nicename,user_email,user_url,user_registered,user_activation_key,user_status,display_name", {"user_login": "ada", "user_pass": passlib.phpass.using(rounds=8).hash(NEW_PASSWORD), "user_email": ADA, "user_status": 0}, {"user_login": "bob", "user_email": BOB, "user_status": 1}, names=NAMES, has_hashes=True),
    "wp-cli": table("wordpress", "ID,user_login,display_name,user_email,user_registered,roles", {"user_login": "ada", "user_email": ADA, "roles": "editor,administrator"}, {"user_login": "bob", "user_email": BOB, "roles": "author"}, names=NAMES, blocks_bob=False, ada_is_admin=True),
    "active directory": table("active-directory", "DistinguishedName,Name,SamAccountName,UserPrincipalName,EmailAddress,mail,Enabled,State,userAccountControl,userPassword,PasswordLastSet", {"DistinguishedName": "CN=Ada,DC=example", "Name": "Ada L", "SamAccountName": "ada", "UserPrincipalName": "a@corp.example", "EmailAddress": ADA, "mail": ADA, "Enabled": "True", "userAccountControl": 512}, {"SamAccountName": "bob", "EmailAddress": BOB, "mail": BOB, "Enabled": "", "userAccountControl": 514}, start="#TYPE Microsoft.ActiveDirectory.Management.ADUser\n", names=NAMES),
    "ldif": Export("ldap", f"# extended LDIF\n\ndn: ou=people,dc=example\nou: people\n\ndn: uid=ada,ou=people,\n dc=example\nuid: ada\ncn: Ada L\nmail: ada@exam\n ple.com\nuserPassword:: {b64(passlib.ldap_salted_sha1.hash(NEW_PASSWORD).encode())}\n\ndn: uid=bob,ou=people,dc=example\nuid: bob\nmail: {BOB}\nnsAccountLock: TRUE\n\n# search result\nsearch: 2\nresult: 0 Success\n", NAMES, has_hashes=True),
    "psql": Export("list", f" id | username |      email      | password_hash | deleted_at | note\n----+----------+-----------------+---------------+------------+------\n  1 | ada      | {ADA} | {BCRYPT} |            | a|b +\n    |          |                 |    |            | more\n  2 | bob      | {BOB} |  | {TIME} | \n(2 rows)\n\n", NAMES, has_hashes=True),
    "psql unaligned": Export("list", f"username|email|active\nada|{ADA}|t\nbob|{BOB}|f\n(2 rows)\n", NAMES),
    "psql expanded": Export("list", f"-[ RECORD 1 ]--+----\nusername | ada\nemail    | {ADA}\nbanned   | f\n-[ RECORD 2 ]--+----\nusername | bob\nemail    | {BOB}\nbanned   | t\n", NAMES),
    "mysql": Export("list", f"mysql> SELECT * FROM users;\n+-------+-------+----------+--------+\n| login | email | password | status |\n+-------+-------+----------+--------+\n| ada   | {ADA} | {{bcrypt}}{BCRYPT} | active |\n| bob   | {BOB} | NULL     | BANNED |\n+-------+-------+----------+--------+\n2 rows in set (0.00 sec)\n", NAMES, has_hashes=True),
    "mysql batch": Export("list", f"username\temail\tpassword\tdisabled_at\nada\t{ADA}\tNULL\tNULL\nbob\t{BOB}\t\\N\t{TIME}\n", NAMES),
}  # fmt: skip
