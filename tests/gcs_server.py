"""A Google Cloud Storage server on 127.0.0.1, made of gcp-storage-emulator, with Google's unpacking of gzip added.

It is a process of its own, because pyarrow makes some requests while it holds the GIL.
"""

import gzip
import json
import logging
import subprocess
import sys
import threading
from functools import partial
from http.server import ThreadingHTTPServer
from urllib.parse import quote, unquote
from urllib.request import ProxyHandler, Request, build_opener


def serve():
    from gcp_storage_emulator.server import RequestHandler
    from gcp_storage_emulator.storage import Storage

    storage, paths, lock = Storage(use_memory_fs=True), [], threading.Lock()

    class Handler(RequestHandler):
        def do_GET(self):
            bucket, _, name = unquote(self.path.partition("?")[0].partition("/b/")[2]).partition("/o/")
            found = storage.objects.get(bucket, {}).get(name, {}) if "alt=media" in self.path else {}
            if self.path == "/paths":
                self.reply(json.dumps(paths).encode())
                paths.clear()
            elif found.get("contentEncoding") == "gzip" and found.get("cacheControl") != "no-transform":
                self.reply(gzip.decompress(storage.get_file(bucket, name)))  # whatever the range
            else:
                paths.append(self.path)
                super().do_GET()

        def do_PUT(self):
            with lock:
                super().do_PUT()

        def reply(self, body):
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    logging.disable()
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, storage))
    server.handle_error = lambda *_: None  # pyarrow drops the downloads that it does not need
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(server.server_port, flush=True)
    sys.stdin.read()  # until the tests end, in whatever way


class GcsServer:
    def __init__(self):
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.address = f"127.0.0.1:{int(self._process.stdout.readline())}"

    def new_bucket(self):
        name = f"bucket{len(self.buckets())}"
        self.call("POST", "/storage/v1/b", json.dumps({"name": name}).encode())
        return GcsBucket(self, name)

    def buckets(self):
        return [bucket["name"] for bucket in json.loads(self.call("GET", "/storage/v1/b"))["items"]]

    def paths_read(self):
        """Those of the GET requests since the last call."""
        return json.loads(self.call("GET", "/paths"))

    def call(self, method, path, body=None, kind="application/json"):
        request = Request(f"http://{self.address}{path}", body, {"Content-Type": kind}, method=method)
        with build_opener(ProxyHandler({})).open(request) as response:
            return response.read()

    def stop(self):
        self._process.communicate()


class GcsBucket:
    """A bucket as the server holds it, so that a test sees it without the code under test."""

    def __init__(self, server, name):
        self.server, self.name, self._objects = server, name, f"/storage/v1/b/{name}/o"

    def url(self, key, bucket=None):
        """With a server and anonymous credentials given, the client has no reason to ask any other address."""
        return f"gs://anonymous@{bucket or self.name}/{key}?endpoint_override={self.server.address}&scheme=http"

    def __setitem__(self, key, content):
        path = f"/upload{self._objects}?uploadType=media&name={quote(key, safe='')}"
        self.server.call("POST", path, content, "application/octet-stream")

    def __getitem__(self, key):
        return self.server.call("GET", f"{self._objects}/{quote(key, safe='')}?alt=media")

    def names(self):
        return sorted(found["name"] for found in json.loads(self.server.call("GET", self._objects))["items"])

    def put_encoded(self, key, content, is_served_unpacked=True):
        """As `gsutil cp -z` stores it."""
        self[key] = gzip.compress(content)
        marks = {"contentEncoding": "gzip", "cacheControl": "public" if is_served_unpacked else "no-transform"}
        self.server.call("PATCH", f"{self._objects}/{quote(key, safe='')}", json.dumps(marks).encode())


if __name__ == "__main__":
    serve()
