title: Zabbix
checked: Own login
recognised_by: [.attempt_clock, usrgrp]
table: users
columns:
  id: userid
  username: username
  password_hash: passwd
hashes:
  - {scheme: bcrypt, variant: 2y, cost: 10}
not_people:
  - {column: username, one_of: guest}
admin:
  - {column: role.type, one_of: 3, join: {role.roleid: roleid}}
sso:
  - {column: userdirectoryid}
  - column: usrgrp.gui_access
    one_of: 2
    join: {users_groups.userid: userid, usrgrp.usrgrpid: users_groups.usrgrpid}
deactivated:
  - column: usrgrp.users_status
    one_of: 1
    join: {users_groups.userid: userid, usrgrp.usrgrpid: users_groups.usrgrpid}
sign_out:
  - {delete: sessions, join: {sessions.userid: userid}, otherwise: sessions}
with_password:
  - {set: {attempt_failed: 0}}
remains: {api_keys: token}
notes: Links do not go to `media.sendto`, since alerts often go to a whole team. An admin hands them out.
api:
  checked: Own login
  recognised_by:
    request: POST /api_jsonrpc.php
    json: {jsonrpc: "2.0", id: 1, method: apiinfo.version, params: []}
    as: version
  ok: body.result != `null`  # JSON-RPC answers 200 to everything.
  expired: match(body.error.data, 'Not authori[sz]ed|re-login|token expired')
  reason: match(body.error.data, '^(?:\w[\w ]+ "/1/passwd":)?(.+)') || body.error.message
  # Before 6.4 the secret goes in the body, and from 7.2 on only in the header.
  token:
    headers: {Authorization: "Bearer {token}"}
    json: {auth: "{match(version.body.result, '^(5|6\\.[02])\\.') && token}"}
    hint: Make one for a Super admin, under API tokens.
  user:
    login:
      request: POST /api_jsonrpc.php
      json: {jsonrpc: "2.0", id: 1, method: user.login, params: {username: "{admin}", password: "{admin_password}"}}
    headers: {Authorization: "Bearer {session.body.result}"}
    json: {auth: "{match(version.body.result, '^(5|6\\.[02])\\.') && session.body.result}"}
    logout: {request: POST /api_jsonrpc.php, json: {jsonrpc: "2.0", id: 1, method: user.logout, params: []}}
  list:
    request: POST /api_jsonrpc.php
    json: {jsonrpc: "2.0", id: 1, method: user.get, params: {getAccess: true, selectRole: [type]}}
    pick: body.result
  get:
    request: POST /api_jsonrpc.php
    json: {jsonrpc: "2.0", id: 1, method: user.get, params: {getAccess: true, selectRole: [type], userids: "{id}"}}
    pick: body.result[0]
    missing: body.result == `[]`
  fields:
    id: userid
    username: username
    active: users_status != '1'
    admin: role.type == '3'
    sso: gui_access == '2' || to_number(userdirectoryid)
    skip: username == 'guest'
    identity: userid
  check:
    - request: POST /api_jsonrpc.php
      json:
        jsonrpc: "2.0"
        id: 1
        method: user.login
        params: {username: "{username}", password: "{password}", userData: true}
      second_factor: to_number(body.result.mfaid) > `0`
      blocked: contains(body.error.data, 'No permissions for system access')
      wrong: contains(body.error.data, 'Incorrect user name or password')
      as: signed_in
    - request: POST /api_jsonrpc.php
      when: "!(to_number(signed_in.body.result.mfaid) > `0`)"
      headers: {Authorization: "Bearer {signed_in.body.result.sessionid}"}
      json: >-
        {merge({jsonrpc: '2.0', id: `1`, method: 'user.logout', params: `[]`},
        match(version.body.result, '^(5|6\.[02])\.') && {auth: signed_in.body.result.sessionid} || `{}`)}
  set:
    - request: POST /api_jsonrpc.php
      json: {jsonrpc: "2.0", id: 1, method: user.update, params: {userid: "{id}", passwd: "{password}"}}
      refused: contains(body.error.data, '/1/passwd')
    - request: POST /api_jsonrpc.php
      when: to_number(account.attempt_failed) > `0`
      json: {jsonrpc: "2.0", id: 1, method: user.unblock, params: ["{id}"]}
  locks_at: {failures: 5, seconds: 30}
  remains: [sessions, api_keys]
  max_password_bytes: 72
  notes:
    - Links do not go to an account's media, since alerts often go to a whole team.
    - Zabbix 7 ends the account's sessions, but 6.0 does not. API tokens stay.
    - With a second factor, a check leaves a sign-in that waits for its code. Zabbix has no way to end it.
