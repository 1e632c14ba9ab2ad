"""ClickHouse's HTTP interface on the chdb engine, as far as the controller uses it."""

import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from chdb.session import Session

ROW_BINARY: bytes = b" FORMAT RowBinary"


def run(session: Session, folder: Path, statement: bytes) -> bytes:
    """Runs a statement. The engine takes an insert's rows from a file only."""
    head, _, rows = statement.partition(b"\n")
    sql: str = head.removesuffix(ROW_BINARY).decode()
    if sql.startswith("INSERT") and rows:
        (folder / "rows").write_bytes(rows)
        sql += f" FROM INFILE '{folder / 'rows'}' FORMAT RowBinary"
    result = session.query(sql, "RowBinary" if head.endswith(ROW_BINARY) else "TabSeparated")
    return bytes(result.bytes()) if result is not None else b""


def serve(port: int, folder: Path) -> None:
    session: Session = Session(str(folder / "data"))

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            statement: bytes = self.rfile.read(int(self.headers["Content-Length"]))
            try:
                status, answer = 200, run(session, folder, statement)
            except RuntimeError as error:
                status, answer = 500, str(error).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

    HTTPServer.request_queue_size = 128
    HTTPServer(("127.0.0.1", port), Handler).serve_forever()


serve(int(sys.argv[1]), Path(sys.argv[2]))
