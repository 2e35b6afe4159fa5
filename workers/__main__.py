"""Runs a worker as a child of the supervisor, which has already made the start-up checks."""

from sparekey.operations import processes
from sparekey.settings import Settings
from workers.app import app


def serve(settings: Settings, _: list[int]) -> None:
    app.settings = settings
    app.Worker(supervised=True, quiet=True).start()


if __name__ == "__main__":
    processes.run("worker", serve)
