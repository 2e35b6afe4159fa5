"""A little reverse proxy on loopback, which serves one service under a path prefix."""

import http.client
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Proxy(ThreadingHTTPServer):
    """Set `upstream_port` before use, and `strips` at any time. Like nginx, it sends the upstream's Host."""

    def __init__(self, prefix):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.prefix, self.strips, self.upstream_port, self.missed = prefix, True, None, []
        self.origin = f"http://127.0.0.1:{self.server_port}"
        self.url = self.origin + prefix

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        proxy = self.server
        if not f"{self.path}/".startswith(f"{proxy.prefix}/"):
            proxy.missed.append(self.path)
            self.send_error(404)
            return
        path = (self.path.removeprefix(proxy.prefix) or "/") if proxy.strips else self.path
        headers = {name: text for name, text in self.headers.items() if name.lower() != "host"}
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        with closing(http.client.HTTPConnection("127.0.0.1", proxy.upstream_port)) as upstream:
            upstream.request(self.command, path, body, headers)
            answer = upstream.getresponse()
            self.send_response_only(answer.status)
            for name, text in answer.getheaders():
                if name.lower() not in ("connection", "transfer-encoding"):
                    self.send_header(name, text)
            self.end_headers()
            self.wfile.write(answer.read())

    do_POST = do_GET

    def log_message(self, *_):
        pass
