"""Bulk resets: a draft that shows who matches, then a job that locks and mails them."""
