"""ClickHouse's HTTP interface on the chdb engine, as far as the controller uses it."""

import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from chdb.session import Session

ROW_BINARY: bytes = b" FORMAT RowBinary"
# A user's profile under which a server would acknowledge rows from its memory.
PROFILE: str = "SET async_insert = 1, wait_for_async_insert = 0"
# These parameters are the HTTP interface's own.
NOT_SETTINGS: set[str] = {"wait_end_of_query", "buffer_size"}
INSERT_LOG: str = "default.inserts (target String, is_async Bool, waits Bool)"


def log_insert(session: Session, target: str, url: str) -> None:
    """The engine never queues an insert, so this keeps the settings that a server would go by."""
    pairs: list[tuple[str, str]] = parse_qsl(urlsplit(url).query)
    settings: list[str] = [f"{key} = '{value}'" for key, value in pairs if key not in NOT_SETTINGS]
    session.query(
        f"INSERT INTO default.inserts SELECT '{target}', getSetting('async_insert'), "
        f"getSetting('wait_for_async_insert') SETTINGS {', '.join(settings)}"
    )


def run(session: Session, folder: Path, url: str, statement: bytes) -> bytes:
    """Runs a statement. The engine takes an insert's rows from a file only."""
    head, _, rows = statement.partition(b"\n")
    sql: str = head.removesuffix(ROW_BINARY).decode()
    if sql.startswith("INSERT") and rows:
        log_insert(session, sql.split()[2], url)
        (folder / "rows").write_bytes(rows)
        sql += f" FROM INFILE '{folder / 'rows'}' FORMAT RowBinary"
    result = session.query(sql, "RowBinary" if head.endswith(ROW_BINARY) else "TabSeparated")
    return bytes(result.bytes()) if result is not None else b""


def serve(port: int, folder: Path) -> None:
    session: Session = Session(str(folder / "data"))
    session.query(PROFILE)
    session.query(f"CREATE TABLE {INSERT_LOG} ENGINE = Memory")

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            statement: bytes = self.rfile.read(int(self.headers["Content-Length"]))
            try:
                status, answer = 200, run(session, folder, self.path, statement)
            except RuntimeError as error:
                status, answer = 500, str(error).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

    HTTPServer.request_queue_size = 128
    HTTPServer(("127.0.0.1", port), Handler).serve_forever()


serve(int(sys.argv[1]), Path(sys.argv[2]))
