from sparekey import parts
from workers.worker import serve

if __name__ == "__main__":
    parts.run("worker", lambda settings, _: serve(settings))
