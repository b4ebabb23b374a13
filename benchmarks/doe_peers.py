"""The peer's side of benchmarks/doe_speed.py. Runs in its environment, which has no amplease.

Usage: python doe_peers.py UPDATES. For each line read, prints the CPU seconds of so many updates.
"""

import sys
import time

import gymnasium
import numpy as np
import torch
from stable_baselines3 import TD3
from stable_baselines3.common.logger import Logger


class Noise(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(0.0, 1.0, (43,))
    action_space = gymnasium.spaces.Box(-1.0, 1.0, (1,))

    def reset(self, *, seed=None, options=None):
        return self.observation_space.sample(), {}

    def step(self, action):
        return self.observation_space.sample(), np.random.random(), False, False, {}


if __name__ == "__main__":
    torch.set_num_threads(1)
    layers = {"net_arch": [128, 128, 64, 64]}
    model = TD3("MlpPolicy", Noise(), learning_starts=5000, policy_kwargs=layers, seed=0)
    model.learn(4000)  # Only fills the buffer.
    model.set_logger(Logger(None, []))
    for _ in sys.stdin:
        started = time.process_time()
        model.train(int(sys.argv[1]), batch_size=256)
        print(time.process_time() - started, flush=True)
