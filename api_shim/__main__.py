from api_shim.server import serve
from sparekey import parts

if __name__ == "__main__":
    parts.run("shim", serve)
