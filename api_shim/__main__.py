from api_shim.server import serve
from sparekey.operating import processes

if __name__ == "__main__":
    processes.run("shim", serve)
