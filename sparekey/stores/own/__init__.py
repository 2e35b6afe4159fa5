"""The store that keeps accounts in Sparekey's own database."""
