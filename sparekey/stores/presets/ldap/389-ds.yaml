title: 389 Directory Server
recognised_by: {vendorVersion: 389-Directory}
filter: (|(objectClass=person)(objectClass=nsPerson)(objectClass=posixAccount))
id: nsUniqueId  # Every entry has it, with an index. Only those made since version 2 have an entryUUID.
username: uid
addresses: mail
disabled:
  - {attribute: nsAccountLock, matches: '(?i)^true$'}
  - {attribute: shadowExpire, before_now: days}
  - {attribute: sambaAcctFlags, matches: D}
keep_in_step: [shadow, samba]

password: userPassword
password_set: pwdUpdateTime  # The hash is no sign of a new password, since a bind may upgrade it.
needs_tls: true
explains_only_modify: true
must_change: {attribute: passwordExpirationTime, matches: ^19700101000000Z$}
waives_minimum_age: {passwordAllowChangeTime: null}
primary_group: [gidNumber, gidNumber]
must_read: [nsAccountLock, passwordRetryCount, retryCountResetTime]
also_reads: [passwordExpirationTime]
policy:
  entries: cn=config
  min_length: passwordMinLength
  max_failures: passwordMaxFailure
  failure_window: passwordResetFailureCount
  locks: passwordLockout
  failures: passwordRetryCount
  failures_end: retryCountResetTime
notes:
  - A reset passes over the password policy and its history if the service account is the Directory Manager, or is in passwordAdminDN.
  - A password that is set outside Sparekey ends its links and sessions only with passwordTrackUpdateTime on.

grant_by: "As the Directory Manager, give this to `ldapmodify`:"
grants:
  read: |
    dn: {base}
    changetype: modify
    add: aci
    aci: (targetattr="{or_attributes}")(version 3.0; acl "Sparekey reads {or_attributes}"; allow (read, search, compare) userdn="ldap:///{bind}";)
  write: |
    dn: {base}
    changetype: modify
    add: aci
    aci: (targetattr="{or_attributes}")(version 3.0; acl "Sparekey writes {or_attributes}"; allow (write) userdn="ldap:///{bind}";)
