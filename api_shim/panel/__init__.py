"""The admin panel: pages over the same flows and records as the admin routes."""
