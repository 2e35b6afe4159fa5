# The column names and values that lists and other products' exports use. Names are in lower case, without
# accents, spaces or punctuation.

# For each field, the column names that stand for it. If a list has several, those in the earliest item win.
columns:
  username:
    - username usernames login logins loginname loginid userlogin accountname screenname samaccountname
      benutzername nutzername anmeldename nomdutilisateur identifiant nombredeusuario nomeutente gebruikersnaam
    - user users account accounts benutzer nutzer konto utilisateur usuario
  principal: [userprincipalname upn]
  email:
    - email emails emailaddress emailaddresses emailaddr emailid mail mailaddress useremail primaryemail
      primaryemailaddress workemail emailadresse mailadresse emailadres adresseemail adressemail courriel
      correo correoelectronico indirizzoemail epost
    - address addresses adresse recipient recipients
  alias: [alias]
  domain: [domainname domain]
  password:
    - password passwd pass pwd pw userpassword plainpassword plaintextpassword passwort kennwort motdepasse
      contrasena wachtwoord senha
  password_hash:
    - passwordhash hashedpassword passworddigest encryptedpassword cryptedpassword userpass pwhash passhash
      hash passworthash
  credentials: [credentials custompasswordhash]
  salt: [salt passwordsalt]
  algorithm: [passwordhasher passwordhashfunction hashalgorithm hashfunction]
  active:
    - active isactive enabled isenabled accountenabled accountactive useractive userenabled aktiv
      actif activo
  blocked:
    - blocked isblocked blockedat blockedon blockcredential blocksignin signinblocked disabled isdisabled
      disabledat disabledon accountdisabled suspended issuspended suspendedat banned isbanned bannedat deleted
      isdeleted deletedat deletedon deleteddatetime softdeleted softdeletiontimestamp discardedat removed removedat
      deactivated isdeactivated deactivatedat inactive isinactive archived isarchived archivedat locked islocked
      lockedat accountlocked nsaccountlock pwdaccountlockedtime spam gesperrt deaktiviert geloscht desactive bloque
  blocked_until: [banneduntil blockeduntil suspendeduntil disableduntil lockeduntil lockoutend]
  expires: [accountexpirationdate]
  account_control: [useraccountcontrol]
  status: [status accountstatus userstatus statut estado, state]
  admin: [admin isadmin superuser issuperuser issuperadmin administrator]
  roles: [role roles userrole realmroles wpcapabilities]
  verified:
    - verified isverified emailverified isemailverified emailconfirmed emailverifiedat emailconfirmedat confirmed
    - verifiedat confirmedat
  verified_addresses: [verifiedemailaddresses]
  sso_only: [ssoonly isssoonly isssouser]
  service: [serviceaccountclientid]
  language: [language lang locale preferredlanguage sprache langue idioma]

# These columns are read as the username only if the list has no other username and no address. Otherwise
# they hold a display name or a row number.
last_resort: name names nom nombre userid uid

# In a list of recovery addresses, these columns are read in place of `email`. Those in the earliest item win.
recovery:
  - recoveryemail recoveryemailaddress recoveryaddress recoverymail emailrecovery
  - secondemail secondaryemail secondaryemailaddress alternateemail alternateemailaddress alternativeemail
    altemail backupemail backupemailaddress otheremail emailother othermails personalemail privateemail
    homeemail homesecondaryemail

# These username columns also give the address, if they hold one and the list has no address column.
logins: login

# In JSON, an object under one of these keys may hold the names and the language.
nested: profile attributes

statuses:
  active: active aktiv actif activo enabled ok normal approved confirmed verified staged provisioned recovery
    passwordexpired passwordreset lockedout true yes
  deactivated: inactive inaktiv inactif inactivo disabled deactivated deprovisioned suspended blocked ldapblocked
    banned deleted removed archived closed terminated locked gesperrt deaktiviert spam revoked false no

admin_roles: admin administrator superadmin superuser roleadmin

# The products whose exports are recognised. A list is a product's if it has all the columns of one item of
# `has`. `columns` overrides a column's field, and "" ignores the column. `without_header` gives the column
# numbers of an export that has no header. Its column `created` holds a number, and any columns may follow.
sources:
  auth0:
    has: [passwordhash connection, custompasswordhash, userid email emailverified, email emailverified blocked]
  firebase:
    has: [localid]
    without_header: {email: 2, verified: 3, password_hash: 4, salt: 5, created: 24, blocked: 27}
  keycloak:
    has: [realmroles, requiredactions, totp enabled]
  supabase:
    has: [encryptedpassword aud, encryptedpassword banneduntil]
    columns: {role: ""}
  okta:
    has: [login status authenticationsource, profile status, login secondemail]
  clerk:
    has: [primaryemailaddress passwordhasher, primaryemailaddress verifiedemailaddresses]
  entra:
    has: [userprincipalname accountenabled]
    columns: {state: ""}
  microsoft-365:
    has: [blockcredential]
    columns: {state: ""}
  google-workspace:
    has: [orgunitpath]
  wordpress:
    has: [userlogin]
    columns: {userstatus: blocked}
  active-directory:
    has: [samaccountname, distinguishedname]
    columns: {state: "", userpassword: "", uid: ""}
  ldap:
    has: [dn]
    columns: {uid: username}
