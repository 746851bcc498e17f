"""A stand-in for a W&B server, on the loopback address."""

import gzip
import json
import os
import re
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

VIEWER = {"id": "1", "entity": "lab", "username": "lab", "flags": "{}", "teams": {"edges": []}}
VIEWER |= {"name": "", "email": "", "admin": False, "deletedAt": None, "apiKeys": {"edges": []}}


class Server(ThreadingHTTPServer):
    """`fault` is None, "silent", a status for every request, or (an operation, its status)."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.fault, self.requests = f"http://127.0.0.1:{self.server_port}", None, []
        self.closing, self.history = threading.Event(), []

    def handle_error(self, request, client_address):
        """Clients hang up when they like."""

    def sent(self, operation):
        return [variables for query, variables in self.requests if operation in query]

    def answer(self, query, given):
        if "upsertView" in query:
            project = {"id": "1", "name": given["projectName"], "entityName": given["entityName"]}
            view = given | {
                "id": given.get("id") or f"view{len(self.requests)}",
                "project": project,
            }
            return {"upsertView": {"view": view, "inserted": True}}
        if "upsertBucket" in query:
            project = {
                "id": "1",
                "name": given.get("project"),
                "entity": {"id": "1", "name": "lab"},
            }
            run = {"id": given["name"], "name": given["name"], "config": "{}", "project": project}
            return {"upsertBucket": {"bucket": run, "inserted": True}}
        if "createRunFiles" in query:
            files = [{"name": name, "uploadUrl": f"{self.url}/file"} for name in given["files"]]
            return {"createRunFiles": {"runID": "1", "uploadHeaders": [], "files": files}}
        if "createArtifact(" in query:
            artifact = {"id": "1", "state": "COMMITTED", "digest": "", "artifactSequence": {}}
            return {"createArtifact": {"artifact": artifact}}
        if re.search(r"(models|projects)\(", query):
            page = {"__typename": "PageInfo", "endCursor": None, "hasNextPage": False}
            return {"models": {"pageInfo": page, "edges": []}}
        return {
            "viewer": VIEWER,
            "serverInfo": {"features": []},
            "project": {"artifact": None},
            "upsertModel": {"project": {"name": "any"}, "model": {"name": "any"}},
        }


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_PUT(self):
        self.read()
        self.reply(200, {})

    def do_POST(self):
        request, fault = json.loads(self.read() or "{}"), self.server.fault
        query, variables = request.get("query", ""), request.get("variables") or {}
        self.server.requests.append((query, variables))
        logged = (request.get("files") or {}).get("wandb-history.jsonl", {})
        self.server.history += map(json.loads, logged.get("content", []))
        if isinstance(fault, tuple):
            fault = fault[1] if fault[0] in query else None
        if fault == "silent":
            self.server.closing.wait()
        elif fault:
            self.reply(fault, {"errors": [{"message": "permission denied"}]})
        else:
            self.reply(200, {"data": self.server.answer(query, variables)} if query else {})

    def read(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body

    def reply(self, status, document):
        body = json.dumps(document).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def server():
    with Server() as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.closing.set()
        running.shutdown()


@pytest.fixture
def logged_in(server, tmp_path):
    """Runs a command in a process of its own, as a user who is logged in to `server`."""
    home = {k: v for k, v in os.environ.items() if not k.startswith(("WANDB_", "XDG_"))}
    home |= {"HOME": str(tmp_path), "NETRC": str(tmp_path / "netrc"), "no_proxy": "127.0.0.1"}
    home |= {"WANDB_API_KEY": "0" * 40, "WANDB_BASE_URL": server.url}

    def run(command, typed, **variables):
        program = f"from muascc.cli.{command} import main; main()"
        if command == "wandb":
            program = "from wandb.cli.cli import cli; cli()"
        return subprocess.run(
            [sys.executable, "-c", program, *typed.split()],
            cwd=tmp_path,
            env={key: value for key, value in (home | variables).items() if value is not None},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=300,
        )

    return run
