"""Bulk resets: a draft that shows who matches, then a job that mails them and may lock them out."""
