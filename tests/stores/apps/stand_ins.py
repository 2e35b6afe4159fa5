"""Stand-ins for the apps whose API presets were only read. Each follows the files that its docstring names.

They show that a preset does what we read in the app's source. They cannot show that we read it rightly.
"""

import re

from tests.rig.stand_in import StandIn


class Audiobookshelf(StandIn):
    """server/Auth.js, server/controllers/UserController.js"""

    def record(self, key, name, is_admin):
        return {"id": key, "username": name, "email": name, "isActive": True, "hasOpenIDLink": False} | {
            "type": "root" if is_admin else "user"
        }

    def answer(self, call):
        match call.route:
            case "GET", "status":
                return 200, {"app": "audiobookshelf", "isInit": True}
            case "POST", "login":
                if not (session := self.sign_in(call.json["username"], call.json["password"])):
                    return 401, "Unauthorized"
                is_shown = call.headers["x-return-tokens"] == "true"
                return 200, {"user": {"accessToken": "a.b.c", "refreshToken": session if is_shown else None}}
            case "POST", "logout":
                self.sessions.pop(call.headers["x-refresh-token"], None)
                return 200, {"redirect_url": None}
            case _, "api", *_ if call.bearer != self.token:
                return 401, "Unauthorized"
            case "GET", "api", "users":
                return 200, {"users": list(self.records.values())}
            case "GET", "api", "users", key if key in self.records:
                return 200, self.records[key] | {"mediaProgress": []}
            case "PATCH", "api", "users", key if "id" not in call.json:
                self.passwords[key] = call.json.pop("password")
                self.records[key] |= call.json
                return 200, {"success": True}


class Guacamole(StandIn):
    """TokenRESTService.java, SessionResource.java, UserObjectTranslator.java, ModeledUser.java"""

    path, token = "/guacamole", None

    def new_id(self, name):
        return name

    def record(self, key, name, is_admin):
        attributes = {"guac-email-address": name, "valid-until": "2040-01-01", "disabled": None}
        return {"username": name, "attributes": attributes | {"expired": None}}

    def answer(self, call):
        session = call.headers["guacamole-token"]
        match call.route:
            case "GET", "guacamole", "api", "languages":
                return 200, {"de": "Deutsch", "en": "English"}
            case "POST", "guacamole", "api", "tokens":
                if not (session := self.sign_in(call.form["username"], call.form["password"])):
                    return 403, {"message": "Invalid login", "type": "INVALID_CREDENTIALS"}
                return 200, {"authToken": session, "dataSource": "postgresql"}
            case "DELETE", "guacamole", "api", "session" if self.sessions.pop(session, None):
                return 204, ""
            case _, "guacamole", "api", "session", *_ if not self.is_admins(session):
                return 403, {"message": "Permission Denied.", "type": "PERMISSION_DENIED"}
            case "GET", *_, "data", "postgresql", "users":
                return 200, self.records
            case "GET", *_, "data", "postgresql", "users", key if key in self.records:
                return 200, self.records[key]
            case "PUT", *_, "data", "postgresql", "users", key:
                self.passwords[key], kept = call.json["password"], self.records[key]["attributes"]
                kept |= {name: call.json["attributes"].get(name) for name in kept}
                return 204, ""


class Immich(StandIn):
    """auth.controller.ts, user-admin.controller.ts, user-admin.service.ts, user.dto.ts"""

    def record(self, key, name, is_admin):
        flags = {"isAdmin": is_admin, "shouldChangePassword": False, "status": "active"}
        return {"id": key, "email": name, "oauthId": "", "deletedAt": None} | flags

    def answer(self, call):
        match call.route:
            case "GET", "api", "server", "ping":
                return 200, {"res": "pong"}
            case "POST", "api", "auth", "login":
                if not (session := self.sign_in(call.json["email"], call.json["password"])):
                    return 401, {"message": "Incorrect email or password"}
                return 201, {"accessToken": session}
            case "POST", "api", "auth", "logout" if self.sessions.pop(call.bearer, None):
                return 200, {"successful": True}
            case _, "api", "admin", *_ if call.headers["x-api-key"] != self.token:
                return 401, {"message": "Invalid API key"}
            case "GET", "api", "admin", "users":
                return 200, list(self.records.values())
            case _, "api", "admin", "users", key if key not in self.records:
                return 400, {"message": "User not found"}
            case "GET", "api", "admin", "users", key:
                return 200, self.records[key]
            case "PUT", "api", "admin", "users", key:
                self.passwords[key] = call.json.pop("password")
                self.records[key] |= call.json
                return 200, self.records[key]


class Jellyfin(StandIn):
    """UserController.cs, AuthorizationContext.cs, ExceptionMiddleware.cs"""

    def record(self, key, name, is_admin):
        provider = "Jellyfin.Server.Implementations.Users.DefaultAuthenticationProvider"
        policy = {"IsAdministrator": is_admin, "IsDisabled": False, "AuthenticationProviderId": provider}
        policy |= {"InvalidLoginAttemptCount": 0, "LoginAttemptsBeforeLockout": 3, "MaxParentalRating": 12}
        return {"Id": key, "Name": name, "Policy": policy}

    def answer(self, call):
        sent = dict(re.findall(r'(\w+)="([^"]+)"', call.headers.get("authorization", "")))
        match call.route:
            case "GET", "System", "Info", "Public":
                return 200, {"ProductName": "Jellyfin Server", "Version": "10.11.0"}
            case "POST", "Users", "AuthenticateByName":
                if not {"Client", "Device", "DeviceId", "Version"} <= sent.keys():
                    return 400, "Error processing request."
                if not (session := self.sign_in(call.json["Username"], call.json["Pw"])):
                    return 401, "Error processing request."
                return 200, {"AccessToken": session}
            case "POST", "Sessions", "Logout" if self.sessions.pop(sent.get("Token"), None):
                return 204, ""
            case _, "Users", *_ if sent.get("Token") != self.token:
                return 401, ""
            case "GET", "Users":
                return 200, list(self.records.values())
            case "GET", "Users", key if key in self.records:
                return 200, self.records[key]
            case "POST", "Users", "Password":
                self.passwords[key := call.query["userId"]] = call.json["NewPw"]
                self.end_sessions(key)
                return 204, ""
            case "POST", "Users", key, "Policy":
                self.records[key]["Policy"] = call.json
                return 204, ""


class Keycloak(StandIn):
    """UserResource.java, ResourceOwnerPasswordCredentialsGrantType.java, ValidateOTP.java"""

    path, token = "/realms/staff", None

    def record(self, key, name, is_admin):
        return {"id": key, "username": name, "email": name, "enabled": True, "totp": False}

    def answer(self, call):
        in_realm = {key: each for key, each in self.records.items() if key != self.admin_id}
        match call.route:
            case "GET", "realms", realm:
                return 200, {"realm": realm, "public_key": "MIIB", "token-service": "https://example.org"}
            case "POST", "realms", realm, "protocol", "openid-connect", "token":
                key = self.names.get(name := call.form["username"])
                may = key and (realm == "staff") == (key in in_realm) and not self.records[key]["totp"]
                if not (session := may and self.sign_in(name, call.form["password"])):
                    return 401, {"error": "invalid_grant", "error_description": "Invalid user credentials"}
                return 200, {"access_token": session, "refresh_token": session[::-1]}
            case "POST", "realms", _, "protocol", "openid-connect", "logout":
                del self.sessions[call.form["refresh_token"][::-1]]
                return 204, ""
            case _, "admin", *_ if not self.is_admins(call.bearer):
                return 401, {"error": "HTTP 401 Unauthorized"}
            case "GET", "admin", "realms", "staff", "users":
                asked = {(name, call.query[name]) for name in ("username", "email") if name in call.query}
                found = [each for each in in_realm.values() if asked <= each.items()]
                return 200, found[int(call.query.get("first", 0)) :][: int(call.query.get("max", 100))]
            case "GET", "admin", "realms", "staff", "users", key if key in in_realm:
                return 200, in_realm[key]
            case "PUT", "admin", "realms", "staff", "users", key, "reset-password":
                if "river" in call.json["value"]:
                    return 400, {"error": "invalidPasswordMessage", "error_description": "Invalid password."}
                self.passwords[key] = call.json["value"]
                in_realm[key] |= {} if call.json["temporary"] is False else {"requiredActions": ["UPDATE"]}
                return 204, ""
            case "DELETE", "admin", "realms", "staff", "attack-detection", "brute-force", "users", _:
                return 204, ""
            case "POST", "admin", "realms", "staff", "users", key, "logout":
                self.end_sessions(key)
                return 204, ""


class Komga(StandIn):
    """UserController.kt, ClaimController.kt, SmartHttpSessionIdResolver.kt"""

    def record(self, key, name, is_admin):
        return {"id": key, "email": name, "roles": ["USER", *["ADMIN"] * is_admin]}

    def answer(self, call):
        match call.route:
            case "GET", "api", "v1", "claim":
                return 200, {"isClaimed": True}
            case "GET", "api", "v2", "users", "me" if session := self.sign_in(*call.basic):
                header = "X-Auth-Token" if "x-auth-token" in call.headers else "Set-Cookie"
                return 200, self.records[self.sessions[session]], (header, session)
            case "POST", "api", "logout":
                self.sessions.pop(call.headers["x-auth-token"], None)
                return 204, ""
            case _, "api", *_ if call.headers["x-api-key"] != self.token:
                return 401, {"status": 401, "error": "Unauthorized"}
            case "GET", "api", "v2", "users":
                return 200, list(self.records.values())
            case "PATCH", "api", "v2", "users", key, "password":
                self.passwords[key] = call.json["password"]
                self.end_sessions(key)
                return 204, ""


class Navidrome(StandIn):
    """server/auth.go, server/subsonic/middlewares.go, persistence/user_repository.go"""

    token, keeps_sessions = None, False

    def record(self, key, name, is_admin):
        return {"id": key, "userName": name, "name": "Sample Person", "email": name, "isAdmin": is_admin}

    def answer(self, call):
        match call.route:
            case "GET", "rest", "ping" if call.query == {"f": "json"}:
                return 200, {"subsonic-response": {"status": "failed", "type": "navidrome"}}
            case "POST", "auth", "login":
                session = self.sign_in(call.json["username"], call.json["password"])
                return (200, {"token": session}) if session else (401, {"error": "Invalid username"})
            case _, "api", *_ if not self.is_admins(call.headers.get("x-nd-authorization", "")[7:]):
                return 401, {"error": "Not authenticated"}
            case "GET", "api", "user":
                return 200, list(self.records.values()), ("X-Total-Count", len(self.records))
            case "GET", "api", "user", key if key in self.records:
                return 200, self.records[key]
            case "PUT", "api", "user", key:
                self.passwords[key] = call.json["password"]
                self.records[key] = {name: call.json.get(name) for name in self.records[key]}
                return 200, self.records[key]


class Portainer(StandIn):
    """api/http/handler/: system/status.go, auth/authenticate.go, users/user_update.go"""

    def record(self, key, name, is_admin):
        return {"Id": int(key), "Username": name, "Role": 1 if is_admin else 2}

    def answer(self, call):
        match call.route:
            case "GET", "api", "system", "status":
                return 200, {"Version": "2.33.0", "InstanceID": "sample"}
            case "POST", "api", "auth":
                session = self.sign_in(call.json["Username"], call.json["Password"])
                return (200, {"jwt": session}) if session else (422, {"message": "Invalid credentials"})
            case "POST", "api", "auth", "logout" if self.sessions.pop(call.bearer, None):
                return 204, ""
            case _, "api", "users", *_ if call.headers["x-api-key"] != self.token:
                return 401, {"message": "Invalid API key"}
            case "GET", "api", "users":
                return 200, list(self.records.values())
            case "GET", "api", "users", key if key in self.records:
                return 200, self.records[key]
            case "PUT", "api", "users", key:
                if "river" in call.json["NewPassword"]:
                    return 400, {"message": "Password does not meet the minimum strength requirements"}
                self.passwords[key] = call.json["NewPassword"]
                self.end_sessions(key)
                return 200, self.records[key]


class Umami(StandIn):
    """src/app/: layout.tsx, and the routes api/auth/login, api/admin/users and api/users/[userId]"""

    token = None

    def record(self, key, name, is_admin):
        return {"id": key, "username": name, "role": "admin" if is_admin else "user"}

    def answer(self, call):
        match call.route:
            case "GET", "login":
                return 200, "<!DOCTYPE html><html><head><title>Login | Umami</title></head></html>"
            case "POST", "api", "auth", "login":
                session = self.sign_in(call.json["username"], call.json["password"])
                return (200, {"token": session}) if session else (401, {"error": {"status": 401}})
            case "POST", "api", "auth", "logout" if self.sessions.pop(call.bearer, None):
                return 200, {"ok": True}
            case _, "api", "admin" | "users", *_ if not self.is_admins(call.bearer):
                return 401, {"error": {"message": "Unauthorized"}}
            case "GET", "api", "admin", "users":
                found = [each for each in self.records.values() if call.query.get("search", "") in str(each)]
                size, page = int(call.query.get("pageSize", 20)), int(call.query.get("page", 1))
                return 200, {"data": found[::-1][size * (page - 1) :][:size], "count": len(found)}
            case "GET", "api", "users", key:
                return 200, self.records.get(key)
            case "POST", "api", "users", key:
                self.passwords[key] = call.json.pop("password")
                self.records[key] |= call.json
                return 200, self.records[key]


APPS = {app.__name__.lower(): app for app in StandIn.__subclasses__()}
