"""The process in which NOMAD runs. It is started as a script, and imports nothing of the package.

Messages are lines of JSON. The parent sends a run's arguments. The child answers with each point
to evaluate, as a list, and reads back its outputs; a mapping ends the run.
"""

import json
import os
import sys
from typing import Any

# On whole numbers the mesh is never spent, and NOMAD would circle among points that it has seen.
IDLE_ITERATIONS = 12


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # NOMAD prints on standard output, whatever its display degree

    import PyNomad

    def send(message: object) -> None:
        try:
            replies.write(json.dumps(message).encode() + b"\n")
            replies.flush()
        except OSError:  # the parent is gone, and NOMAD would swallow an exception
            os._exit(0)

    def receive() -> bytes:
        line = sys.stdin.buffer.readline()
        if not line:
            os._exit(0)
        return line.strip()

    idle = 0

    def is_circling(_: Any) -> bool:
        nonlocal idle
        idle += 1
        return idle > IDLE_ITERATIONS

    def black_box(point: Any) -> int:
        nonlocal idle
        idle = 0
        send([point.get_coord(i) for i in range(point.size())])
        outputs = receive()
        if not outputs:
            return 0
        point.setBBO(outputs)
        return 1

    PyNomad.setCustomMegaIterEndCallback(is_circling)
    while True:
        ended = PyNomad.optimize(black_box, *json.loads(receive()))
        send({"flag": ended.get("run_flag"), "reason": str(ended.get("stop_reason", ""))})


if __name__ == "__main__":
    serve()
