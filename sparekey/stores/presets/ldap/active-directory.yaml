title: Active Directory
recognised_by: {supportedCapabilities: 1.2.840.113556.1.4.800}
# The type of ordinary users, which leaves out computers and trusts. krbtgt is the domain's own key.
filter: (&(sAMAccountType=805306368)(!(sAMAccountName=krbtgt*)))
id: objectGUID
username: [sAMAccountName, userPrincipalName]
addresses: mail
admins: <SID=S-1-5-32-544>  # Administrators in any language, with Domain Admins and Enterprise Admins.
disabled:
  - {attribute: userAccountControl, has_bit: 2}
  - {attribute: accountExpires, before_now: filetime}
sso:
  - {attribute: userAccountControl, has_bit: 262144}  # A smart card is required.

password: unicodePwd
password_set: pwdLastSet
needs_tls: true
unlock: lockoutTime
privileged:
  - {attribute: adminCount, matches: "^[1-9]"}
# Administrators, and the Account, Server, Print and Backup Operators. Windows gives their members
# adminCount within an hour, and Samba never does.
privileged_groups: [<SID=S-1-5-32-544>, <SID=S-1-5-32-548>, <SID=S-1-5-32-549>, <SID=S-1-5-32-550>, <SID=S-1-5-32-551>]
primary_group: [primaryGroupID, primaryGroupToken]
must_read: [userAccountControl, pwdLastSet]
policy:
  min_length: minPwdLength
  max_failures: lockoutThreshold
  failure_window: lockOutObservationWindow
  failures: badPwdCount
  last_failure: badPasswordTime
notes:
  - A reset passes over the domain's password history and minimum age. A change by someone who is signed in does not.

grant_by: "As a domain admin, run the `dsacls` commands on Windows, or the `samba-tool` ones on Samba:"
grants:
  read: |
    dsacls "{base}" /I:S /G "{bind}:RP;;user"
    samba-tool dsacl set --objectdn="{base}" --sddl="(OA;CIIO;RP;;bf967aba-0de6-11d0-a285-00aa003049e2;{sid})"
  unicodePwd: |
    dsacls "{base}" /I:S /G "{bind}:CA;Reset Password;user"
    samba-tool dsacl set --objectdn="{base}" --sddl="(OA;CIIO;CR;00299570-246d-11d0-a768-00aa006e0529;bf967aba-0de6-11d0-a285-00aa003049e2;{sid})"
  lockoutTime: |
    dsacls "{base}" /I:S /G "{bind}:RPWP;lockoutTime;user"
    samba-tool dsacl set --objectdn="{base}" --sddl="(OA;CIIO;RPWP;28630ebf-41d5-11d1-a9c1-0000f80367c1;bf967aba-0de6-11d0-a285-00aa003049e2;{sid})"
