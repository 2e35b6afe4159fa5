"""`sparekey import`: copying accounts from a list or from an app's store into our own."""
