"""Starts the service on SQLite, and draws IDs from it in four threads."""

import os
import re
import secrets
import subprocess
from concurrent.futures import ThreadPoolExecutor

from idframe_client import Sequence

COMMAND = ["node", "node_modules/idframe/dist/cli/main.js", "serve", "--port", "0", "--url", "sqlite:ids.db"]


def address_of(service: "subprocess.Popen[str]") -> str:
    log = ""
    for line in service.stderr or []:
        log += line
        if found := re.search(r"listening at (http://[\d.:]+)", line):
            return found[1]
    raise SystemExit(f"The service did not start:\n{log}")


def main() -> None:
    token, admin_token = secrets.token_hex(), secrets.token_hex()
    env = {**os.environ, "IDFRAME_TOKEN": token, "IDFRAME_ADMIN_TOKEN": admin_token}
    with subprocess.Popen(COMMAND, env=env, stderr=subprocess.PIPE, text=True) as service:
        try:
            url = address_of(service)
            Sequence(url, "orders", admin_token).create(start=1001)

            # Two clients, as two processes would have. Two threads share each.
            clients = [Sequence(url, "orders", token) for _ in range(2)]
            with ThreadPoolExecutor(4) as pool:
                ids = list(pool.map(lambda index: clients[index % 2].next(), range(10_000)))
        finally:
            service.terminate()
    print(f"Drew {len(ids)} IDs, from {min(ids)} to {max(ids)}. Issued twice: {len(ids) - len(set(ids))}")


if __name__ == "__main__":
    main()
