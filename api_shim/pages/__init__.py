"""The server-rendered pages that anyone may see. They work without JavaScript."""
