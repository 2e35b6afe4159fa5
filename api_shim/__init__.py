"""The HTTP shim: it parses, rate-limits and authenticates requests, and hands the work to the workers.

This package is internal.
"""
