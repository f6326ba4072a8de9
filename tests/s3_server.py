"""An S3 server on 127.0.0.1, made of moto, which can be told to fail."""

import logging
import socket
import threading
from dataclasses import dataclass, field

ACCESS_KEY, SECRET_KEY, REGION = "dummy-access-key", "dummy/secret+key", "us-east-1"
OTHER_REGION = "eu-west-1"
_DENIED = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


@dataclass
class Fault:
    """After `skip` matching requests, the next `count` are denied, redirected, or dropped halfway through."""

    kind: str
    method: str
    url_holds: str
    count: int
    skip: int
    met: int = 0


@dataclass
class S3Server:
    faults: list[Fault] = field(default_factory=list)
    requests: list[tuple[str, str, str]] = field(default_factory=list)
    """The method, path with query, and range of each request so far."""

    def __post_init__(self):
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.s3.models import s3_backends
        from moto.server import create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._app, self._store = create_backend_app("s3"), s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self._lock = threading.Lock()
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    @property
    def environment(self):
        """With all of these given, the client has no reason to ask any other address for anything."""
        return {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._server.server_port}",
            "AWS_REGION": REGION,
            "AWS_DEFAULT_REGION": REGION,
            "AWS_ACCESS_KEY_ID": ACCESS_KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
            "AWS_EC2_METADATA_DISABLED": "true",
            "no_proxy": "127.0.0.1",
        }

    def new_bucket(self):
        self.faults.clear(), self.requests.clear()
        name = f"bucket{len(self._store.buckets)}"
        self._store.create_bucket(name, REGION)
        return Bucket(self, self._store, name)

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    def _serve(self, request, start_response):
        method, url = request["REQUEST_METHOD"], f"{request['PATH_INFO']}?{request['QUERY_STRING']}"
        self.requests.append((method, url, request.get("HTTP_RANGE", "")))
        kind = self._fault_for(method, url)
        if kind == "redirect" and f"/{OTHER_REGION}/" not in request["HTTP_AUTHORIZATION"]:
            start_response("301 Moved Permanently", [("Content-Length", "0"), ("x-amz-bucket-region", OTHER_REGION)])
            return
        if kind == "deny":
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            start_response("403 Forbidden", [("Content-Length", str(len(_DENIED)))])
            yield _DENIED
            return
        body = b"".join(self._app(request, start_response))
        yield body[: len(body) // 2] if kind == "drop" else body
        if kind == "drop":
            request["werkzeug.socket"].shutdown(socket.SHUT_RDWR)

    def _fault_for(self, method, url):
        with self._lock:
            for fault in self.faults:
                if fault.method == method and fault.url_holds in url and fault.met < fault.count:
                    fault.skip -= 1
                    if fault.skip < 0:
                        fault.met += 1
                        return fault.kind
        return None


class Bucket:
    """A bucket as the server holds it, so that a test sees it without the code under test."""

    def __init__(self, server, store, name):
        self.server, self._store, self.name, self.url = server, store, name, f"s3://{name}"

    def __setitem__(self, key, content):
        self._store.put_object(self.name, key, content)

    def __getitem__(self, key):
        return self._store.get_object(self.name, key).value

    def archive(self, key, content):
        self._store.put_object(self.name, key, content, storage="GLACIER")

    def names(self):
        return sorted(self._store.get_bucket(self.name).keys)

    def fail(self, kind, method, url_holds="", count=10**9, skip=0):
        self.server.faults.append(fault := Fault(kind, method, url_holds, count, skip))
        return fault
