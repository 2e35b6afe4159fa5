"""What every other package may use: errors, time, keys, addresses, languages, logs and outgoing HTTP."""
