"""`sparekey attach`: from an app's database to a config for it. Nothing here writes to that database."""
