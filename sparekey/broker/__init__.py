"""The Redis or Valkey broker: how to run and reach it, and the queues, streams and calls that it carries."""
