"""A mock of a fan rig. It listens on this machine alone, on RIG_PORT or else on port 5025."""

import math
import os
import socketserver
import time

SECONDS = 0.3


class Rig(socketserver.StreamRequestHandler):
    is_turning = False

    def handle(self):
        order, *numbers = self.rfile.readline().decode().split() or ["none"]
        if order == "stop":
            Rig.is_turning = False
            self.wfile.write(b"stopped\n")
        elif order == "measure" and Rig.is_turning:
            self.wfile.write(b"refused: the fan is still turning\n")
        elif order == "measure":
            Rig.is_turning, (pitch, speed) = True, map(float, numbers)
            time.sleep(SECONDS)
            flow = 0.2 * speed * math.sin(math.radians(2.4 * pitch))
            noise = 50 * math.log10(speed) - 110 + 0.01 * pitch**2
            self.wfile.write(f"flow = {flow:.2f} noise = {noise:.2f}\n".encode())
            Rig.is_turning = not self.rfile.readline()  # The client's last word stops the fan.


if __name__ == "__main__":
    socketserver.ThreadingTCPServer.allow_reuse_address = True
    address = "127.0.0.1", int(os.environ.get("RIG_PORT", 5025))
    with socketserver.ThreadingTCPServer(address, Rig) as server:
        server.serve_forever()
