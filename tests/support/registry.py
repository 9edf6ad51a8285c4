"""A schema registry on loopback that speaks the read side of Confluent's API."""

import io
import json
import re
import struct
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class Registry:
    """Use as a context manager. Statuses put in `failures` answer the next requests."""

    def __init__(self, authorization=None, tls=None):
        self.authorization = authorization
        self.failures = []
        self.requests = []
        self.knows_formats = True
        self._by_id = {}
        self._by_subject = {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def register(self, schema, kind="AVRO", subject=None, references=(), serialized=None):
        """The new id. `references` are subjects; `serialized` is what format=serialized gets."""
        entry = {"schema": schema if isinstance(schema, str) else json.dumps(schema)}
        if kind != "AVRO":
            entry["schemaType"] = kind
        if references:
            entry["references"] = [{"name": s, "subject": s, "version": 1} for s in references]
        schema_id = len(self._by_id) + 1
        self._by_id[schema_id] = self._by_subject[subject] = (entry, serialized)
        return schema_id

    def avro_writer(self, schema):
        """Registers `schema`; gives a function from a datum to its message."""
        import fastavro

        header, parsed = (
            wire_header(self.register(json.dumps(schema))),
            fastavro.parse_schema(schema),
        )

        def write(datum):
            out = io.BytesIO()
            fastavro.schemaless_writer(out, parsed, datum)
            return header + out.getvalue()

        return write

    def answer(self, target, authorization):
        self.requests.append(target)
        parts = urlsplit(target)
        if self.failures:
            return self.failures.pop(0), {"error_code": 50001, "message": "Backend error"}
        if authorization != self.authorization:
            return 401, {"error_code": 401, "message": f"Unauthorized: {authorization}"}
        wanted = parse_qs(parts.query).get("format")
        if wanted and not self.knows_formats:
            return 400, {"error_code": 400, "message": "Unknown parameter"}
        if match := re.fullmatch(r"/schemas/ids/(\d+)", parts.path):
            found, code = self._by_id.get(int(match[1])), 40403
        elif match := re.fullmatch(r"/subjects/([^/]+)/versions/1", parts.path):
            found, code = self._by_subject.get(unquote(match[1])), 40401
        else:
            found, code = None, 404
        if found is None:
            return 404, {"error_code": code, "message": "Not found"}
        entry, serialized = found
        return 200, {**entry, "schema": serialized} if wanted and serialized else entry


def wire_header(schema_id):
    return struct.pack(">bI", 0, schema_id)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, reply = self.server.registry.answer(self.path, self.headers["Authorization"])
        body = json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
