title: OpenLDAP
recognised_by: {objectClass: OpenLDAProotDSE}
filter: (|(objectClass=person)(objectClass=posixAccount))
id: entryUUID
username: uid
addresses: mail
disabled:
  - {attribute: pwdAccountLockedTime, matches: ^(0000|19700101000000)}  # The time 0 locks for good.
  - {attribute: pwdAccountLockedTime, matches: ., unless: pwdFailureTime}  # Then an admin has locked it.
  - {attribute: pwdEndTime, before_now: time}
  - {attribute: pwdStartTime, after_now: time}
  - {attribute: shadowExpire, before_now: days}
  - {attribute: sambaAcctFlags, matches: D}
  - {attribute: userPassword, matches: '^(\{(?i:crypt)\})?!'}
sso:
  - {attribute: userPassword, matches: '(?i)^\{(SASL|K5KEY|KERBEROS|RADIUS)\}'}
keep_in_step: [shadow, samba]

password: userPassword
password_set: pwdChangedTime
takes_hashes: true
erased_by_a_password: pwdAccountLockedTime
must_change: {attribute: pwdReset, matches: ^TRUE$}
waives_minimum_age: {pwdReset: "TRUE"}
primary_group: [gidNumber, gidNumber]
must_read: [pwdAccountLockedTime, pwdFailureTime, pwdChangedTime]
also_reads: [pwdAttribute, pwdMinLength, pwdMaxFailure, pwdFailureCountInterval, pwdLockout, pwdCheckQuality, pwdSafeModify, pwdMinAge]
policy:
  entries: (objectClass=pwdPolicy)
  min_length: pwdMinLength
  max_failures: pwdMaxFailure
  failure_window: pwdFailureCountInterval
  locks: pwdLockout
  failures: pwdFailureTime

grant_by: "As root on the server, give this to `ldapmodify -Y EXTERNAL -H ldapi:///`, with your database in place of {1}mdb:"
grants:
  read: &access |
    dn: olcDatabase={{1}}mdb,cn=config
    changetype: modify
    add: olcAccess
    olcAccess: {{0}}to dn.subtree="{base}" attrs={attributes} by dn.exact="{bind}" {right} by * break
  write: *access
  manage: *access
  index: |
    dn: olcDatabase={{1}}mdb,cn=config
    changetype: modify
    add: olcDbIndex
    olcDbIndex: {attributes} eq
