sparekey:
  site_name: Sample site
  accounts_kind: django
  accounts_url: sqlite:///site.db
  smtp_url: smtp://127.0.0.1:1025
  sign_in_url: http://127.0.0.1:8001/
