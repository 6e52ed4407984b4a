"""Prints how a service answers /healthz. Usage: health.py HOST:PORT SECONDS"""

import http.client
import sys


def health(address: str, timeout: float) -> str:
    connection = http.client.HTTPConnection(address, timeout=timeout)
    try:
        connection.request("GET", "/healthz")
        return "ok" if connection.getresponse().status == 200 else "error"
    except ConnectionError:
        return "refused"
    except OSError:
        return "silent"


if __name__ == "__main__":
    print(health(sys.argv[1], float(sys.argv[2])))
