from api_shim.server import serve
from sparekey.operations import processes

if __name__ == "__main__":
    processes.run("shim", serve)
