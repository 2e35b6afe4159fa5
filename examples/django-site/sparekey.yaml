sparekey:
  site_name: Sample site
  accounts_kind: django
  accounts_url: sqlite:///site.db
  smtp_url: smtp://127.0.0.1:1025
