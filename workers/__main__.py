from sparekey.operating import processes
from workers.worker import serve

if __name__ == "__main__":
    processes.run("worker", lambda settings, _: serve(settings))
