title: Zabbix
checked: Sample hash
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
