"""A Victron battery monitor's serial output."""

from collections.abc import Callable

from amplease.sim.hardware.shunts.shunt_signal import ShuntSignal

_HEX_FRAME = b":A0102000543\n"  # It sends such frames unasked, between blocks.


class VeDirectMonitor:
    """Each second it sends the mean current of that second, and then a block of history."""

    def __init__(
        self, signal: ShuntSignal, time: Callable[[], float], voltage_v: Callable[[], float]
    ) -> None:
        self.unplugged = False
        self._signal, self._time, self._voltage_v = signal, time, voltage_v
        self._began_s = time()
        self._sent = 0

    def read(self) -> bytes:
        seconds = int(self._time() - self._began_s)
        sent, self._sent = self._sent, seconds
        if self.unplugged:
            raise OSError(5, "Input/output error")
        if seconds == sent:
            return b""
        end_s = self._began_s + seconds
        current_a, voltage_v = self._signal.mean_a(end_s - 1, 1), self._voltage_v()
        live = _block(
            PID="0x203",
            V=round(1000 * voltage_v),
            I=round(-1000 * current_a),
            P=round(-current_a * voltage_v),
            CE=min(0, round(-self._signal.charge_c(end_s) / 3.6)),
        )
        return live + _block(H1=0, H2=0) + _HEX_FRAME * (seconds % 10 == 0)


def _block(**fields: object) -> bytes:
    text = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()) + "\r\nChecksum\t"
    return text.encode() + bytes([-sum(text.encode()) % 256])
