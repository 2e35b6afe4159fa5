sparekey:
  site_name: Sample app
  frontend_url: http://127.0.0.1:3000
  smtp_url: smtp://127.0.0.1:1025
  reset_method: both
  challenge: true
