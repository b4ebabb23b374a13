"""A sensor's listener that only keeps what it is told."""


class Listener:
    busy = True

    def __init__(self):
        self.measurements = []
        self.doubted = set()  # The measurements that came with a lost count on both sides.
        self.is_stuck = False
        self._lost_before = self._lost = False

    @property
    def punctual(self):
        return [index not in self.doubted for index in range(len(self.measurements))]

    def measured(self, measurement):
        self.measurements.append(measurement)
        self._lost_before, self._lost = self._lost, False

    def lost_count(self):
        if self._lost_before:
            self.doubted.add(len(self.measurements) - 1)
        self._lost_before, self._lost = False, not self._lost_before

    def stuck(self, stuck):
        self.is_stuck, self._lost = stuck, False
