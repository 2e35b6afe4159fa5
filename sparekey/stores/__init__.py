"""Where accounts live: our own table, an app's table, or Potato's file."""
